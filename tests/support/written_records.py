"""One invented record, written as ground systems, other tools and people write it. Nothing here uses attitwin."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import erfa
import numpy as np
import pandas as pd
from sgp4.api import WGS72, Satrec

J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
AHEAD = {"UTC": 0, "GPS": 18, "TAI": 37, "TT": 69.184}  # of UTC since 2017
FIELD_UNITS = {
    "nT": 1e-9,
    "µT": 1e-6,
    "uT": 1e-6,
    "microtesla": 1e-6,
    "mG": 1e-7,
    "gauss": 1e-4,
    "T": 1,
    "0.1 uT": 1e-7,
}
RATE_UNITS = {"deg/s": 1, "rad/s": 180 / np.pi, "degrees/hour": 1 / 3600, "mdps": 1e-3, "0.01 °/s": 0.01, "rpm": 6}
ZONES = ["UTC", "+05:30", "-03:00", "Europe/Berlin", "America/Los_Angeles", "Asia/Tokyo"]
SPANISH = "ene feb mar abr may jun jul ago sept oct nov dic"


def seconds(times):
    return np.array([(time - J2000).total_seconds() for time in times])


def _zone(name):
    if "/" in name:
        return ZoneInfo(name)
    sign, hours, minutes = (1, 0, 0) if name == "UTC" else (int(name[0] + "1"), int(name[1:3]), int(name[4:]))
    return timezone(sign * timedelta(hours=hours, minutes=minutes))


def _twelve(time, am, pm):
    return f"{(time.hour - 1) % 12 + 1}:{time:%M:%S.%f}"[:-3], pm if time.hour >= 12 else am


WRITTEN = [
    lambda t: f"{t:%Y-%m-%dT%H:%M:%S.%f}",
    lambda t: f"{t:%Y-%m-%d %H:%M:%S:%f}"[:-3],
    lambda t: f"{t:%Y-%jT%H:%M:%S.%f}",
    lambda t: f"{t:%Y:%j:%H:%M:%S.%f}",
    lambda t: f"{t:%Y.%j.%H.%M.%S.%f}"[:-3],
    lambda t: f"{t:%Y%m%dT%H%M%S.%f}",
    lambda t: f"{t:%d.%m.%Y %H:%M:%S.%f}",
    lambda t: f"{t:%d %b %Y %H:%M:%S.%f}",
    lambda t: f"{t:%A, %B %d, %Y %H:%M:%S.%f}",
    lambda t: f"{t.month}/{t.day}/{t.year} " + " ".join(_twelve(t, "AM", "PM")),
    lambda t: f"{t.day} {SPANISH.split()[t.month - 1]} {t.year} " + " ".join(_twelve(t, "a. m.", "p. m.")),
    lambda t: f"{t.year}年{t.month}月{t.day}日 " + "".join(_twelve(t, "上午", "下午")[::-1]),
    lambda t: f"{t.year}. {t.month}. {t.day}. " + " ".join(_twelve(t, "오전", "오후")[::-1]),
]


def time_columns(times, draw):
    """Columns by their names, the title's lines and the flags that the times need."""
    scale, way = draw.choice(list(AHEAD)), draw.choice(["written"] * 5 + ["split", "calendar", "counted", "counted"])
    zone = draw.choice(ZONES) if scale == "UTC" and way != "counted" else "UTC"
    local = [(time + timedelta(seconds=AHEAD[scale])).astimezone(_zone(zone)) for time in times]
    word, name = zone if scale == "UTC" else scale, draw.choice(["time", "Time", "timestamp", "Epoch"])
    if way == "counted":
        unix = np.array([time.timestamp() for time in times])
        return draw.choice(
            [
                ({name: np.rint(unix * 1e3).astype(int)}, [], {}),
                ({"unix_time": unix}, [], {}),
                ({"TimeSec": (unix // 1).astype(int), "TimeUsec": np.rint(unix % 1 * 1e6).astype(int)}, [], {}),
                ({"GPSTime": unix - 315964782}, [], {}),
                ({"gps_week": (unix - 315964782) // 604800, "tow": (unix - 315964782) % 604800}, [], {}),
                ({f"MJD ({scale})": (unix + AHEAD[scale]) / 86400 + 40587}, [], {}),
                ({"time (s since 2010-01-01)": unix - 1262304000}, [], {}),
                ({"elapsed_ms": np.rint(1e3 * (unix - unix[0]))}, [], {"epoch": times[0].isoformat()}),
            ]
        )
    place = draw.choice(["header", "title", "flag", "column"] + ["cell"] * 2 * (way == "written"))
    said = f"UTC{word}" if word[0] in "+-" else word
    suffix = f" ({said})" * (place == "header")
    if way == "written":
        write = draw.choice(WRITTEN)
        columns = {name + suffix: [write(time) + f" {said}" * (place == "cell") for time in local]}
    elif way == "split":
        columns = {"Date": [f"{t:%Y-%m-%d}" for t in local], f"Time{suffix}": [f"{t:%H:%M:%S.%f}" for t in local]}
    else:
        columns = {
            part: [getattr(t, part) for t in local] for part in ("year", "month", "day", "hour", "minute", "second")
        }
        columns["millisecond"], place = [t.microsecond // 1000 for t in local], place.replace("header", "title")
    columns |= {"time_zone" if scale == "UTC" else "time_scale": [word] * len(local)} if place == "column" else {}
    flags = {"time_zone" if scale == "UTC" else "time_scale": word} if place == "flag" else {}
    return columns, [f"All times in {said}"] * (place == "title"), flags


def as_text(frame, title=(), separator=",", decimal="."):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(frame.columns)
    for row in frame.itertuples(index=False):
        writer.writerow([str(cell).replace(".", decimal) if isinstance(cell, float) else cell for cell in row])
    return "".join(f"# {line}\n" for line in title) + text.getvalue()


def saved(frame, title, folder, draw):
    """A file of a random kind, or the DataFrame itself."""
    path = folder / "record"
    kind = draw.choice(
        ["csv", "csv", "tsv", "european", "gzip", "utf-16", "xlsx", *["parquet", "frame", "hdf5"] * (not title)]
    )
    if kind == "frame":
        return frame
    if kind == "parquet":
        frame.to_parquet(path)
    elif kind == "xlsx":
        import openpyxl

        book = openpyxl.Workbook()
        for row in [*([line] for line in title), list(frame.columns), *frame.itertuples(index=False)]:
            book.active.append(list(row))
        book.save(path)
    elif kind == "hdf5":
        import h5py

        with h5py.File(path, "w") as file:
            types = [(name, float if frame[name].dtype.kind in "fi" else "S100") for name in frame]
            cells = [
                tuple(c.encode() if isinstance(c, str) else c for c in row) for row in frame.itertuples(index=False)
            ]
            file["table"] = np.array(cells, types)
    else:
        separator, decimal = {"tsv": "\t.", "european": ";,"}.get(kind, ",.")
        data = as_text(frame, title, separator, decimal).encode("utf-16" if kind == "utf-16" else "utf-8")
        path.write_bytes(gzip.compress(data) if kind == "gzip" else data)
    return path


def vector_table(clock, vectors, draw):
    """`vectors` are a stem, a unit and values in it. The table is wide, packed, with units in its cells, or long."""
    shape = draw.choice(["wide", "wide", "path", "packed", "cells", "long", "long with units"])
    columns = {}
    for stem, unit, values in vectors:
        if shape == "packed":
            columns[f"{stem} [{unit}]"] = [str(row) for row in values.tolist()]
            continue
        for axis, column in zip("xyz", values.T, strict=True):
            if shape in ("cells", "long with units") and not unit[0].isdigit():
                columns[f"{stem}_{axis}"] = [f"{value!r} {unit}" for value in column.tolist()]
            else:
                name = f"/Sat/ADCS/{stem.title()}{axis.upper()}" if shape == "path" else f"{stem} {axis}"
                columns[f"{name} ({unit})"] = column
    frame = pd.DataFrame(clock | columns)
    if shape.startswith("long"):
        frame = frame.melt(list(clock), var_name="Name", value_name="Value")
        if shape == "long with units":
            parts = [str(cell).partition(" ") for cell in frame["Value"]]
            frame["Value"], frame["Unit"] = [float(part[0]) for part in parts], [part[2] for part in parts]
    return frame


class TrueOrbit:
    """SGP4 with drag, in TEME and in other frames by the IAU 2006 theory."""

    def __init__(self, start, inclination=1.7, eccentricity=0.001, revolutions=15.2):
        self.satellite = Satrec()
        days, motion = 18263.5 + start / 86400, revolutions * 2 * np.pi / 1440
        self.satellite.sgp4init(WGS72, "i", 1, days, 1e-4, 0, 0, eccentricity, 1.0, inclination, 2.0, motion, 3.0)

    def positions(self, dates, frame="TEME"):
        teme = 1e3 * self.satellite.sgp4_array(np.full(len(dates), 2451545.0), np.asarray(dates) / 86400)[1]
        day = 2451545.0, np.asarray(dates) / 86400
        fixed = erfa.rz(erfa.gmst82(*day), np.eye(3))
        celestial = erfa.c2t06a(*day, *day, 0, 0).transpose(0, 2, 1) @ fixed if frame == "EME2000" else None
        return ({"TEME": np.eye(3), "ITRF": fixed, "EME2000": celestial}[frame] @ teme[..., None])[..., 0]

    def velocities(self, dates, frame="TEME"):
        return self.positions(dates + 0.5, frame) - self.positions(dates - 0.5, frame)

    def places(self, dates, kind):
        """Latitude and longitude in degrees, and the height in km."""
        x, y, z = self.positions(dates, "ITRF").T
        if kind == "geocentric":
            latitude, height = np.arctan2(z, np.hypot(x, y)), np.sqrt(x * x + y * y + z * z) - 6371200
        else:
            latitude, squared = np.arctan2(z, np.hypot(x, y)), 6.69437999014e-3
            for _ in range(20):
                normal = 6378137 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
                latitude = np.arctan2(z + squared * normal * np.sin(latitude), np.hypot(x, y))
            height = np.hypot(x, y) * np.cos(latitude) + z * np.sin(latitude) - 6378137**2 / normal
        return np.column_stack([np.degrees(latitude), np.degrees(np.arctan2(y, x)), height / 1e3])
