"""Magnetic navigation on simulated flights of three days: its errors, its cost, and the angles that they make."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from harness import print_table

from attitwin.estimation.reference_field import igrf_at
from attitwin.ground.navigate import navigate
from attitwin.models.core.arrays import evaluate
from attitwin.models.onboard.navigator import in_orbital_frame
from attitwin.telemetry.records import Series, Telemetry

sys.path.insert(0, str(Path(__file__).parent.parent / "tests/support"))
from simulated_cruises import angles_deg, cruise, rms_km, unit

# Year, period in minutes, inclination in degrees
FLIGHTS = [
    *((year, 101.3, 98.77) for year in (1985, 1999, 2010, 2018, 2024, 2029)),
    (2022, 92.9, 51.64),
    (2015, 95.7, 28.5),
    (2008, 112.4, 66.0),
    (2020, 104.9, 82.9),
]


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def field_orbital(positions, velocities, dates, degree=13):
    return evaluate(in_orbital_frame, positions, velocities, igrf_at(positions, dates, degree))


def both_methods(flight, period, inclination):
    """For each, the error in km, the angle of the reference field, and the CPU time."""
    telemetry, cells = Telemetry((Series("simulated", flight.dates, flight.readings),)), []
    for method, skipped_h in (("harmonic", 36), ("batch", 0)):
        began = time.process_time()
        result = navigate(telemetry, period_min=period, inclination_deg=inclination, method=method)
        seconds, rows = time.process_time() - began, flight.dates >= flight.dates[0] + 3600 * skipped_h
        states = result.positions, result.velocities, result.dates
        angles = angles_deg(
            result.track.field_orbital if result.track else field_orbital(*states), flight.field_orbital
        )
        cells += [rms_km(result.positions[rows], flight.positions[rows]), rms(angles[rows]), seconds]
    return [*cells, result.batch.fit.position_sigma / 1000, result.batch.tle_distance]


def field_angles(flight):
    positions, velocities, dates = flight.positions, flight.velocities, flight.dates
    reference = field_orbital(positions, velocities, dates, 10)
    rows = [["Degree 6 against 10", angles_deg(field_orbital(positions, velocities, dates, 6), reference), 0.9]]
    directions = {"along the track": velocities, "across it": np.cross(positions, velocities), "up": positions}
    for name, direction in directions.items():
        moved = field_orbital(positions + 100e3 * unit(direction), velocities, dates, 10)
        rows.append([f"100 km {name}", angles_deg(moved, reference), 3.0])
    return [[name, rms(angles), float(angles.max()), published] for name, angles, published in rows]


def main():
    rows = []
    for seed, (year, period, inclination) in enumerate(FLIGHTS):
        flight = cruise(seed, year=year, period_min=period, inclination_deg=inclination, hours=72, step_s=30)
        rows.append([year, str(period), str(inclination), *both_methods(flight, 1.004 * period, inclination)])
    header = ["Year", "Period, min", "Inclination", "Filter after 36 h, km", "Field, deg", "CPU, s"]
    header += ["Batch, km", "Field, deg", "CPU, s", "Its sigma, km", "TLE from fit, m"]
    print_table(
        "RMS errors, with noise of 300 nT every 30 s. The first row includes building the functions", header, rows
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"\nPeak memory: {peak / 1e6:.0f} MB")
    header = ["Cause", "RMS, deg", "Largest, deg", "Published, deg"]
    print_table("Angles of the reference field at 830 km", header, field_angles(cruise(0, year=2010, hours=72)))


if __name__ == "__main__":
    main()
