"""What a step of each model costs in the compiled loop, and its ratio to a step of the rigid body."""

import time

from harness import print_table

from attitwin.fmus.sources import DeclaredSource
from attitwin.models.environment.geomagnetism import magnetic_field
from attitwin.models.environment.sunlight import sun
from attitwin.models.spacecraft.plants import flexible_body, orbit, rigid_body
from attitwin.orchestrator.cosimulation.clock import Clock
from attitwin.orchestrator.cosimulation.master import cosimulate
from attitwin.orchestrator.cosimulation.system import Component, System

STEPS = 300_000


def microseconds_per_step(model):
    system = System({"model": Component.of("model", DeclaredSource(model))})
    costs = []
    for _ in range(3):
        began = time.process_time()
        outcome = cosimulate(system, Clock.of(0.01, 0.01 * STEPS), [])
        costs.append(time.process_time() - began)
        assert not outcome.failure, outcome.failure
    return 1e6 * min(costs) / STEPS


if __name__ == "__main__":
    models = {
        "rigid_body": rigid_body(),
        "flexible_body, 1 mode": flexible_body(),
        "orbit": orbit(),
        "magnetic_field, degree 1": magnetic_field(1),
        "magnetic_field, degree 13": magnetic_field(13),
        "sun": sun(),
    }
    costs = {name: microseconds_per_step(model) for name, model in models.items()}
    rows = [(name, cost, cost / costs["rigid_body"]) for name, cost in costs.items()]
    print_table("One step", ("Model", "CPU µs", "Ratio to rigid_body"), rows)
