"""The options of the commands that read telemetry.

A command declares the parameter `telemetry`, and `with_telemetry` puts the files and their flags in its place:

    @app.command()
    @with_telemetry
    def calibrate(telemetry: "Telemetry", orbit: OrbitFile, out: Out = Path("results")) -> None: ...

If it has `orbit` too, that file is read with the same flags and its own, and the command gets the orbit.
`Telemetry` need only be imported under TYPE_CHECKING. No other annotation of the command may be in quotes.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError

if TYPE_CHECKING:
    from ..telemetry.records import Orbit
    from ..telemetry.times.conventions import Conventions


def panel(title: str) -> Callable[[str, str, str], Any]:
    """Makes the options of one group, each from its flag, its metavar and its help."""
    return lambda flag, metavar, text: typer.Option(flag, metavar=metavar, help=text, rich_help_panel=title)


_option = panel("Reading telemetry")

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="Telemetry: text, xlsx, CDF, HDF5, MAT or Parquet.", show_default=False),
]
Time = Annotated[
    list[str] | None,
    _option("--time", "COLUMN", "The time column, or DATE,CLOCK, or COLUMN:KIND. Repeat it for files that differ."),
]
Mag = Annotated[
    list[str] | None,
    _option(
        "--mag", "X,Y,Z:UNIT", "A magnetometer's columns, in nT, uT, mG, G, T or a multiple like 13nT. Repeatable."
    ),
]
Gyro = Annotated[
    list[str] | None, _option("--gyro", "X,Y,Z:UNIT", "A gyro's columns, in deg/s or rad/s, or 'none'. Repeatable.")
]
Sun = Annotated[list[str] | None, _option("--sun", "X,Y,Z", "A Sun vector's columns. Repeatable.")]
SunCell = Annotated[
    list[str] | None,
    _option("--sun-cell", "COLUMN:AXIS", "A cosine cell or panel current, and where it faces: sun3:-x. Repeatable."),
]
StarTracker = Annotated[
    list[str] | None, _option("--star-tracker", "W,X,Y,Z", "A measured quaternion, body to inertial. Repeatable.")
]
QuaternionFrame = Annotated[
    str | None,
    _option("--quaternion-frame", "FRAME", "Of quaternions in tables that state none: TEME, EME2000 and others."),
]
Coil = Annotated[list[str] | None, _option("--coil", "COLUMN:AXIS", "A coil's current, and its axis. Repeatable.")]
Wheel = Annotated[list[str] | None, _option("--wheel", "COLUMN:AXIS", "A wheel's speed, and its axis. Repeatable.")]
Start = Annotated[str | None, _option("--start", "TIME", "Leave out rows before this time (ISO 8601, UTC).")]
End = Annotated[
    str | None, _option("--end", "TIME", "Leave out rows after this time. A bare date means 00:00 of that day.")
]
Epoch = Annotated[str | None, _option("--epoch", "TIME", "The time from which a column of elapsed time counts.")]
TimeZone = Annotated[
    str | None, _option("--time-zone", "ZONE", "Of written times that state none: +02:00, Europe/Berlin. Else UTC.")
]
DateOrder = Annotated[str | None, _option("--date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/2024.")]
Decimal = Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark, which settles 1,234.")]
TimeScale = Annotated[str | None, _option("--time-scale", "UTC|GPS|TAI|TT", "Of times that state none. Else UTC.")]
SensorId = Annotated[
    str | None, _option("--sensor-id", "COLUMN", "What tells apart sensors that share their columns, or 'none'.")
]
OrbitFile = Annotated[
    Path,
    typer.Option("--orbit", metavar="FILE", help="A TLE, OMM, OEM, SP3 or STK file, or a table.", show_default=False),
]
_of_orbit = panel("Reading the orbit")
OrbitColumns = Annotated[
    str | None, _of_orbit("--orbit-columns", "X,Y,Z:UNIT", "Or X,Y,Z,VX,VY,VZ, or LAT,LON,HEIGHT; in m or km.")
]
OrbitFrame = Annotated[
    str | None, _of_orbit("--orbit-frame", "FRAME", "TEME, EME2000, ITRF and others; or geodetic or geocentric.")
]
OrbitTime = Annotated[str | None, _of_orbit("--orbit-time", "COLUMN", "As --time, for the orbit's table alone.")]

_OF_TIMES = {
    "epoch": Epoch,
    "time_zone": TimeZone,
    "time_scale": TimeScale,
    "date_order": DateOrder,
    "decimal": Decimal,
}
OF_TELEMETRY = {"time": Time, "mag": Mag, "gyro": Gyro, "sensor_id": SensorId, "start": Start, "end": End, **_OF_TIMES}
OF_THE_ORBIT = {"orbit_columns": OrbitColumns, "orbit_frame": OrbitFrame, "orbit_time": OrbitTime}
OF_ACTUATORS = {"coil": Coil, "wheel": Wheel}
OF_THE_SKY = {"sun": Sun, "sun_cell": SunCell, "star_tracker": StarTracker, "quaternion_frame": QuaternionFrame}


def shared_conventions(flags: Mapping[str, Any]) -> "Conventions":
    """The telemetry's flags, for another file, which they do not overrule."""
    from ..telemetry.times.conventions import conventions_of

    return dataclasses.replace(conventions_of(**{name: flags.get(name) for name in _OF_TIMES}), shared=True)


def orbit_by_flags(file: Path | None, flags: Mapping[str, Any]) -> "Orbit | None":
    from ..telemetry.ephemeris.orbit_tables import OrbitRequest
    from ..telemetry.orbits import orbit_of
    from ..telemetry.reading import listed

    if file is None:
        if idle := next((name for name in OF_THE_ORBIT if flags.get(name)), None):
            raise InputError(f"--{idle.replace('_', '-')} needs --orbit FILE. Give that, or leave it out.")
        return None
    own = flags.get("orbit_time")
    request = OrbitRequest(flags.get("orbit_columns"), flags.get("orbit_frame"), listed(own or flags.get("time")))
    return orbit_of(file, dataclasses.replace(request, given=shared_conventions(flags), own_time=bool(own)))


def with_flags(
    command: Callable[..., None], offered: Mapping[str, Any], *hidden: str, **first: Any
) -> Callable[..., None]:
    """Show Typer the `first` arguments, the command's own but for the `hidden`, and the `offered` flags."""
    keyword, own = inspect.Parameter.KEYWORD_ONLY, inspect.signature(command).parameters
    parameters = [
        *(inspect.Parameter(name, keyword, annotation=kind) for name, kind in first.items()),
        *(parameter.replace(kind=keyword) for name, parameter in own.items() if name not in hidden),
        *(inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in offered.items()),
    ]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def with_telemetry(
    command: Callable[..., None], further: Mapping[str, Any] = {}, **defaults: str
) -> Callable[..., None]:
    """The command with the files and the flags of `read_telemetry` in the place of its parameter `telemetry`.

    It has the `further` flags too. If it has a parameter `reading`, that gets the flags which were given.
    """
    own = inspect.signature(command).parameters
    offered = OF_TELEMETRY | dict(further) | (OF_THE_ORBIT if "orbit" in own else {})

    @functools.wraps(command)
    def reading(files: list[Path], **options: Any) -> None:
        from ..telemetry.reading import read_telemetry

        flags = {name: value for name in offered if (value := options.pop(name)) is not None}
        options["telemetry"] = read_telemetry(
            files, **defaults | {k: v for k, v in flags.items() if k not in OF_THE_ORBIT}
        )
        if "orbit" in own:
            options["orbit"] = orbit_by_flags(options["orbit"], flags)
        command(**options | ({"reading": flags} if "reading" in own else {}))

    return with_flags(reading, offered, "telemetry", "reading", files=Files)


def with_magnetometers(command: Callable[..., None], further: Mapping[str, Any] = {}) -> Callable[..., None]:
    """As `with_telemetry`, for a command that has no use for a gyro, and so does not look for one."""
    return with_telemetry(command, further, gyro="none")
