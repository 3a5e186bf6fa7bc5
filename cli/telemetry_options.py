"""The options of the commands that read telemetry.

A command declares the parameter `telemetry`, and `with_telemetry` puts the files and their flags in its place:

    @app.command()
    @with_telemetry
    def calibrate(telemetry: "Telemetry", orbit: OrbitFile, out: Out = Path("results")) -> None: ...

`Telemetry` need only be imported under TYPE_CHECKING. No other annotation of the command may be in quotes.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer


def panel(title: str) -> Callable[[str, str, str], Any]:
    """Makes the options of one group, each from its flag, its metavar and its help."""
    return lambda flag, metavar, text: typer.Option(flag, metavar=metavar, help=text, rich_help_panel=title)


_option = panel("Reading telemetry")

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Telemetry: CSV, TSV or xlsx.", show_default=False)
]
Time = Annotated[
    list[str] | None,
    _option("--time", "COLUMN", "The time column, or DATE,CLOCK, or COLUMN:KIND. Repeat it for files that differ."),
]
Mag = Annotated[
    list[str] | None,
    _option("--mag", "X,Y,Z:UNIT", "A magnetometer's columns, in nT, uT, mG, G or T. Repeat it for each one."),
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
    _option("--quaternion-frame", "FRAME", "Of quaternions in tables: TEME by default, or EME2000 and others."),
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
OrbitFile = Annotated[
    Path,
    typer.Option("--orbit", metavar="FILE", help="A TLE, an OMM, an OEM or a table of positions.", show_default=False),
]

_FLAGS = {
    "time": Time,
    "mag": Mag,
    "gyro": Gyro,
    "start": Start,
    "end": End,
    "epoch": Epoch,
    "time_zone": TimeZone,
    "date_order": DateOrder,
    "decimal": Decimal,
}
OF_ACTUATORS = {"coil": Coil, "wheel": Wheel}
OF_THE_SKY = {"sun": Sun, "sun_cell": SunCell, "star_tracker": StarTracker, "quaternion_frame": QuaternionFrame}


def with_telemetry(
    command: Callable[..., None], further: Mapping[str, Any] = {}, **defaults: str
) -> Callable[..., None]:
    """The command with the files and the flags of `read_telemetry` in the place of its parameter `telemetry`.

    It has the `further` flags too. If it has a parameter `reading`, that gets the flags which were given.
    """
    offered, own = _FLAGS | dict(further), inspect.signature(command).parameters

    @functools.wraps(command)
    def reading(files: list[Path], **options: Any) -> None:
        from ..telemetry.reading import read_telemetry

        flags = {name: value for name in offered if (value := options.pop(name)) is not None}
        command(
            telemetry=read_telemetry(files, **defaults | flags),
            **options | ({"reading": flags} if "reading" in own else {}),
        )

    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        inspect.Parameter("files", keyword, annotation=Files),
        *(parameter.replace(kind=keyword) for name, parameter in own.items() if name not in ("telemetry", "reading")),
        *(inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in offered.items()),
    ]
    vars(reading)["__signature__"] = inspect.Signature(parameters)
    reading.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return reading


def with_magnetometers(command: Callable[..., None], further: Mapping[str, Any] = {}) -> Callable[..., None]:
    """As `with_telemetry`, for a command that has no use for a gyro, and so does not look for one."""
    return with_telemetry(command, further, gyro="none")
