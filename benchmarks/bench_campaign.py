"""A campaign of one-orbit runs: its time against one worker's, and its memory against a tenth of the runs."""

import sys
import tempfile
from pathlib import Path

from harness import measure, print_table

RUNS = int(sys.argv[1]) if sys.argv[1:] else 1000
SCENARIO = """
scenarios:
  orbit:
    duration_s: 5740
    step_s: 1
    spacecraft: {inertia_kg_m2: [0.03, 0.07, 0.07]}
    orbit: {altitude_km: 550, inclination_deg: 97.57}
    torques: [gravity_gradient]
    sensors:
      magnetometer: {noise_nT: 100}
      gyro: {noise_deg_s: 0.005}
      sun_sensor: {noise_deg: 0.2}
    actuators:
      wheels: {inertia_kg_m2: 2e-5, max_torque_Nm: 2e-3, max_speed_rpm: 7000}
    controller: {type: pointing, bandwidth_rad_s: 0.05, targets: [{mode: nadir}]}
    expect:
      pointed: {max: pointing.error, from_s: 600, at_most: 1, unit: deg}
    campaign:
      vary:
        spacecraft.inertia_kg_m2: {type: normal, sigma: 0.03, relative: true}
        initial.quaternion: {type: attitude}
        initial.rate_deg_s: {type: direction, length: [0, 2]}
"""

with tempfile.TemporaryDirectory() as scratch:
    (file := Path(scratch, "scenarios.yaml")).write_text(SCENARIO)

    def cost_of(runs, *options):
        cost = measure("-m", "attitwin", "campaign", file, "orbit", "--runs", runs, "--out", scratch, *options)
        assert cost.status == 0
        return cost

    cost_of(1)  # builds the FMUs
    few, alone = cost_of(RUNS // 10, "--restart"), cost_of(RUNS, "--restart", "--workers", 1)
    shared, resumed = cost_of(RUNS, "--restart"), cost_of(RUNS)

cases = {"A tenth of the runs": few, "One worker": alone, "All cores": shared, "All from the journal": resumed}
print_table(
    f"{RUNS} simulated orbits of 5740 steps",
    ["Case", "Seconds", "Time over one worker's", "MB of the largest process", "Memory over a tenth's"],
    [
        [name, cost.seconds, cost.seconds / alone.seconds, cost.megabytes, cost.megabytes / few.megabytes]
        for name, cost in cases.items()
    ],
)
