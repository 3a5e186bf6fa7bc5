"""The digital twin on simulated runs with random attitudes, rates, orbit phases and fault times.

python benchmarks/bench_twin.py [PART...] [--runs N] [--seed S]

The spacecraft and its sensors are those of the scenario `twin`. Each true moment of inertia is 2 % above or below the
nominal. A fault is observable from its start, but a Sun sensor's only while the Sun is up.
"""

import argparse

import numpy as np
from harness import print_table

import attitwin

SHIPPED = attitwin.load_scenarios()
INERTIA = np.array([0.0138, 0.0729, 0.0714])
ORBIT_S, SETTLED_S = 5740, 2000
# The reading, the unit of a fault, and the noise in that unit. The Sun sensor's bias acts before its vector is scaled.
SENSORS = {
    "magnetometer": ("field_sensor", "nT", 300),
    "gyro": ("rate_sensor", "deg/s", 0.005),
    "sun_sensor": ("sun_sensor", "deg", 0.5),
}
ROWS = {
    "nothing": [],
    "gyro": ["gyro"],
    "Sun sensor": ["sun_sensor"],
    "magnetometer": ["magnetometer"],
    "magnetometer and gyro": ["magnetometer", "gyro"],
    "all but the magnetometer": ["sun_sensor", "gyro", "gnss_visibility"],
    "all but the Sun sensor": ["magnetometer", "gyro", "gnss_visibility"],
    "all but the antenna": ["magnetometer", "gyro", "sun_sensor"],
}


def drawn(random, duration_s):
    while (inertia := INERTIA * (1 + 0.02 * random.choice([-1, 1], 3))).max() * 2 > inertia.sum():
        pass
    attitude = random.normal(size=4)
    changes = {
        "duration_s": duration_s,
        "seed": int(random.integers(2**31)),
        "spacecraft.inertia_kg_m2": inertia,
        "nominal": {"spacecraft.inertia_kg_m2": INERTIA},
        "initial": {"quaternion": attitude / np.linalg.norm(attitude), "rate_deg_s": random.uniform(-1, 1, 3)},
        "orbit.argument_of_latitude_deg": random.uniform(0, 360),
        "record": ["knowledge.error", "estimator.valid", "estimator_sun.sunlit", "sun_sensor.sun_sensor"],
        "record_s": 1,
        "expect": {},
    }
    return SHIPPED["twin"].changed(changes)


def with_fault(random, sensor, kind, sigmas, lasting_s):
    """A run with one fault of `sigmas` in a random direction, which is observable for `lasting_s`."""
    port, unit, noise = SENSORS[sensor]
    at_s, direction = int(random.integers(120, 600)), random.normal(size=3)
    scenario = drawn(random, at_s + lasting_s)
    if sensor == "sun_sensor":  # the run must see the Sun for long enough, and only a bias across that line shows
        signals = attitwin.simulate(scenario.changed({"duration_s": at_s + lasting_s + 2400})).signals
        up = np.flatnonzero(signals["estimator_sun.sunlit"][at_s:] >= 0.5) + at_s
        scenario = scenario.changed({"duration_s": int(up[min(lasting_s, len(up) - 1)])})
        direction = np.cross(direction, signals["sun_sensor.sun_sensor"][up[1]])
        port = "bias" if sigmas else port
    fault = {"signal": f"{sensor}.{port}", "kind": kind, "at_s": at_s}
    if sigmas:
        fault |= {"value": sigmas * noise * direction / np.linalg.norm(direction), "unit": unit}
    return scenario.changed({"faults": [fault]})


def detections(random, runs, *fault):
    found = [attitwin.simulate(with_fault(random, *fault)).twin for _ in range(runs)]
    return found, np.array([np.inf if each.delay_s is None else each.delay_s for each in found])


def isolation(random, runs):
    rows = []
    for sensor in SENSORS:
        for kind in ("dead", "stuck", "bias"):
            found, delays = detections(random, runs, sensor, kind, 10 * (kind == "bias"), 120)
            right = sum(each.right and each.delay_s <= 60 for each in found)
            rows.append([sensor, kind, right, float(np.median(delays)), float(delays.max())])
    header = ["Sensor", "Fault", "Right within 60 s", "Median delay, s", "Longest, s"]
    print_table(f"{runs} runs of each fault. A bias is a vector of 10 sigma", header, rows)


def false_alarms(random, runs):
    results = (attitwin.simulate(drawn(random, ORBIT_S)) for _ in range(2 * runs))
    found = [(result.twin.false_alarms, result.signals["estimator_sun.sunlit"].min() == 0) for result in results]
    print_table("No faults", ["Orbits", "False alarms", "Orbits with an eclipse"], [[2 * runs, *np.sum(found, axis=0)]])


def drifts(random, runs):
    rows, runs = [], max(1, runs // 5)
    for sensor in SENSORS:
        for slope in (0.1, 0.03, 0.01):
            found, delays = detections(random, runs, sensor, "drift", slope, int(30 / slope))
            rows.append([sensor, slope, int(np.isfinite(delays).sum()), sum(each.right for each in found)])
            rows[-1] += [float(np.median(delays)), float(delays.max())]
    header = ["Sensor", "Slope, sigma/s", "Isolated by 30 sigma", "And no other", "Median delay, s", "Longest, s"]
    print_table(f"{runs} runs of each drift", header, rows)


def without(random, sensors, at_s, duration_s):
    """The attitude's error in degrees, and where it is valid, in a run in which these sensors go blind."""
    faults = [{"signal": f"{sensor}.valid", "kind": "dead", "at_s": at_s} for sensor in sensors]
    signals = attitwin.simulate(drawn(random, duration_s).changed({"faults": faults})).signals
    return np.degrees(signals["knowledge.error"]), signals["estimator.valid"] > 0


def knowledge(random, runs):
    rows, runs = [], max(1, runs // 5)
    for name, sensors in ROWS.items():
        times = random.integers(600, 1200, runs).tolist()
        errors = [without(random, sensors, at_s, at_s + ORBIT_S)[0][at_s:] for at_s in times]
        rows.append([name, float(np.percentile(errors, 95))])
    print_table(f"Failed in orbit, {runs} runs each", ["Failed", "95th percentile of the error over an orbit, °"], rows)


def cold_start(random, runs):
    rows = []
    for name, sensors in ROWS.items():
        count = 2 * runs if name == "all but the magnetometer" else max(1, runs // 5)
        errors, valid = zip(*(without(random, sensors, 0, SETTLED_S + ORBIT_S) for _ in range(count)), strict=True)
        errors, valid = np.array(errors), np.array(valid)
        reached = int(np.sum(errors[:, SETTLED_S:].max(axis=1) < 5))
        rows.append([name, count, reached, float(np.percentile(errors[:, SETTLED_S:], 95))])
        rows[-1] += [100 * float(valid[:, SETTLED_S:].mean()), float(errors[valid].max(initial=0))]
    header = ["Failed", "Runs", "Always within 5°", "95th percentile, °", "Valid, %", "Worst while ever valid, °"]
    print_table(f"Failed from the start, over the orbit after {SETTLED_S} s", header, rows)


def survival(random, runs):
    seeds = random.integers(2**31, size=max(1, runs // 10)).tolist()
    results = [attitwin.simulate(SHIPPED["survive"].changed({"seed": seed})) for seed in seeds]
    row = [len(results), sum(result.passed and result.twin.right for result in results)]
    row += [max(result.twin.delay_s for result in results), max(r.reorient.attitude_error_deg for r in results)]
    print_table("`survive`", ["Runs", "Passed", "Longest delay, s", "Largest final error, °"], [row])


PARTS = {part.__name__: part for part in (isolation, false_alarms, drifts, knowledge, cold_start, survival)}
if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2025)
    options = parser.parse_args()
    for name in options.parts or PARTS:
        PARTS[name](np.random.default_rng(options.seed), options.runs)
