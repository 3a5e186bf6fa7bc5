"""One record in random formats, units, zones, time scales and frames comes back the same, or is refused for a cause."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from written_records import FIELD_UNITS, RATE_UNITS, TrueOrbit, saved, seconds, time_columns, vector_table

from attitwin import InputError, read_orbit, read_telemetry

SEEDS = [*range(60), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(60, 400))]


def random_times(draw, count, step):
    start = datetime(2021, 1, 1, tzinfo=UTC) + timedelta(milliseconds=draw.randrange(7 * 365 * 86_400_000))
    return [
        start + timedelta(milliseconds=round(1e3 * step * at) + draw.randrange(100) * bool(at)) for at in range(count)
    ]


def read(reader, source, flags, times):
    """The only thing that these files leave open is the order of a day and a month that are both under 13."""
    try:
        return reader(source, **flags)
    except InputError as error:
        assert "--date-order dmy or mdy" in str(error) and times[0].day < 14
        return None


@pytest.mark.parametrize("seed", SEEDS)
def test_telemetry(seed, tmp_path):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    times = random_times(draw, 30, draw.choice([1, 10, 600]))
    field, rate = numbers.uniform(-4e-5, 4e-5, (30, 3)), numbers.uniform(-3, 3, (30, 3))
    (field_unit, tesla), (rate_unit, deg_s) = (draw.choice(list(units.items())) for units in (FIELD_UNITS, RATE_UNITS))
    clock, title, flags = time_columns(times, draw)
    frame = vector_table(clock, [("mag", field_unit, field / tesla), ("gyro", rate_unit, rate / deg_s)], draw)
    if telemetry := read(read_telemetry, saved(frame, title, tmp_path, draw), flags, times):
        (magnetometer,) = telemetry.magnetometers
        for series, values in ((magnetometer, field), (telemetry.gyro, np.radians(rate))):
            np.testing.assert_allclose(series.dates, seconds(times), rtol=0, atol=1e-5)
            np.testing.assert_allclose(series.values, values, rtol=1e-9)
        assert not telemetry.warnings


@pytest.mark.parametrize("seed", SEEDS[:20] + SEEDS[60:200])
def test_orbit(seed, tmp_path):
    draw = random.Random(seed)
    times = random_times(draw, 40, draw.choice([10, 60, 120]))
    dates = seconds(times)
    truth, frame = (
        TrueOrbit(dates[0], draw.uniform(0.5, 2.2)),
        draw.choice(["TEME", "EME2000", "ITRF", "geodetic", "geocentric"]),
    )
    clock, title, flags = time_columns(times, draw)
    place = draw.choice(["header", "title", "column", "flag"])
    flags |= {"frame": frame} if place == "flag" else {}
    if frame.startswith("geo"):
        names = [f"{frame} " * (place == "header") + "latitude (deg)", "longitude (deg)", "altitude (km)"]
        table = pd.DataFrame(clock | dict(zip(names, truth.places(dates, frame).T, strict=True)))
        title += [f"Latitudes are {frame}"] * (place in ("title", "column"))
    else:
        word = draw.choice({"TEME": ["TEME"], "EME2000": ["J2000", "GCRF"], "ITRF": ["ECEF", "ITRF2014"]}[frame])
        unit, size = draw.choice([("m", 1), ("km", 1e3)])
        said = f"_{word}" * (place == "header")
        vectors = [(f"pos{said}", unit, truth.positions(dates, frame) / size)]
        vectors += [(f"vel{said}", f"{unit}/s", truth.velocities(dates, frame) / size)] * draw.randrange(2)
        table = vector_table(clock, vectors, draw)
        if place == "column" and "Name" not in table:
            table["frame"] = word
        elif place in ("column", "title"):
            title += [f"Reference frame: {word}"]
    if orbit := read(read_orbit, saved(table, title, tmp_path, draw), flags, times):
        between = np.linspace(dates[0], dates[-1], 50)
        assert np.linalg.norm(orbit.states(between)[0] - truth.positions(between), axis=1).max() < 10
