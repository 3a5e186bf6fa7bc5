"""The ground tools, through their commands, on flight records and on simulated records with a known truth.

    python benchmarks/bench_records.py [DATA]

DATA holds `flight/`, `simulated/` and `foton12_spin.csv`, which docs/figures.md credits. They are not part of attitwin.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import measure, print_table
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from flight_records import suchai

DATA = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data"
if not DATA.is_dir():
    print(f"The records are skipped: there is no {DATA}. Give their folder as an argument.")
    sys.exit()

SUCHAI = [DATA / "flight/suchai3/2023-12-11.csv", "--time", "timestamp", "--mag", "mag_x,mag_y,mag_z:mG"]
SUCHAI += ["--orbit", DATA / "flight/suchai3/2023-12-11.tle"]
SEPTEMBER, PASSES = DATA / "flight/suchai3/2023-09-04.tle", DATA / "flight/lightsail2/beacons_2019-07-22.csv"
ISS = [DATA / "flight/iss/astro_pi_mk2_commissioning_ir.csv", "--time", "Date/Time", "--mag", "MagX,MagY,MagZ:uT"]
ISS += ["--orbit", DATA / "flight/iss/2022-01-31.tle"]
SAIL = [DATA / "flight/lightsail2/beacons_2019-07-07.csv", "--time", "rtc_unix_s"]
SAIL += [part for side in "xy" for part in ("--mag", ",".join(f"mag_p{side}_{axis}_nT" for axis in "xyz") + ":nT")]
SAIL_ORBIT = ["--orbit", DATA / "flight/lightsail2/2019-07-08.tle"]


def simulated(name, *files):
    return [*(DATA / "simulated" / name / file for file in files), "--orbit", DATA / "simulated" / name / "orbit.tle"]


def residuals(result, out):
    sensors = result.get("magnetometers", [result])
    return ", ".join(f"{sensor['residual_rms_nT']:.0f}" for sensor in sensors) + " nT"


def attitude_error(name):
    def figure(result, out):
        tables = (
            pd.read_csv(path) for path in (out / "attitude.csv", DATA / "simulated" / name / "truth_attitude.csv")
        )
        found, truth = (Rotation.from_quat(table[["qx", "qy", "qz", "qw"]].to_numpy()) for table in tables)
        rms = np.degrees(np.sqrt(np.mean((found.inv() * truth).magnitude() ** 2)))
        return f"{rms:.2f}° RMS, {residuals(result, out)}"

    return figure


def verdict(result, out):
    return f"{result['summary']} {result['warnings'][0]}"


def summary(result, out):
    return result["summary"]


CRUISING = [*simulated("cruising", "magnetometer.csv"), "--period-min", 101.67, "--inclination-deg", 98.77]
CASES = {
    "SUCHAI-3, scale": (["calibrate", *SUCHAI], residuals),
    "SUCHAI-3, ellipsoid": (["calibrate", *SUCHAI, "--model", "ellipsoid"], residuals),
    "ISS, scale": (["calibrate", *ISS], residuals),
    "ISS, ellipsoid": (["calibrate", *ISS, "--model", "ellipsoid"], residuals),
    "LightSail 2, scale": (["calibrate", *SAIL, *SAIL_ORBIT], residuals),
    "LightSail 2, alignment": (["align", *SAIL], summary),
    "SUCHAI-3, 4 September": (["reconstruct", DATA / "flight/suchai3/2023-09-04.csv", "--orbit", SEPTEMBER], residuals),
    "LightSail 2, 22 July": (["reconstruct", PASSES, *SAIL_ORBIT, "--reference", PASSES], verdict),
    "slewing": (["reconstruct", *simulated("slewing", "gyro.csv", "magnetometers.csv")], attitude_error("slewing")),
    "spinning": (["reconstruct", *simulated("spinning", "magnetometer.csv")], attitude_error("spinning")),
    "Foton-12's spin": (["evolve", DATA / "foton12_spin.csv"], summary),
    "cruising, batch": (["navigate", *CRUISING], summary),
    "cruising, harmonic": (["navigate", *CRUISING, "--method", "harmonic"], summary),
    "ISS, batch": (["navigate", *ISS, "--period-min", 92.9, "--inclination-deg", 51.64], summary),
}

rows = []
for name, (arguments, figure) in CASES.items():
    with tempfile.TemporaryDirectory() as scratch:
        cost = measure("-m", "attitwin", *arguments, "--out", scratch)
        result = json.loads(Path(scratch, "result.json").read_text())
        rows.append([name, figure(result, Path(scratch)), len(result["warnings"]), cost.seconds, cost.megabytes])
print_table("Records", ["Case", "Result", "Warnings", "Time, s", "Memory, MB"], rows)

WAYS = {"Default": {}, "With the -x cell": {"cells": "x"}, "No gyro": {"gyro": False}, "`rigid`": {"model": "rigid"}}
rows = []
for day in ("2023-09-04", "2023-12-11"):
    for name, options in WAYS.items():
        result, error = suchai(DATA / "flight/suchai3", day, **options)
        ratio = result.motion.parameters.get("inertia_ratio")
        inertia = f"{ratio.value:.3g} ± {ratio.sigma:.2g}" if ratio and result.arcs[0].inertia_determined else ""
        rows.append([day, name, result.passed, error, result.attitude_sigma_deg, 1e9 * result.motion.residual_rms])
        rows[-1].append(inertia or "undetermined" * bool(ratio))
header = ["Arc", "Options", "Passed", "Sun error, °", "Sigma, °", "Residual, nT", "Inertia ratio"]
print_table("SUCHAI-3 against its Sun cells", header, rows)
