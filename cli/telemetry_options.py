"""The options of the commands that read telemetry.

A command declares the parameter `telemetry`, and `with_telemetry` puts the files and their flags in its place:

    @app.command()
    @with_telemetry
    def calibrate(telemetry: "Telemetry", orbit: OrbitFile, out: Out = Path("results")) -> None: ...

`Telemetry` need only be imported under TYPE_CHECKING. No other annotation of the command may be in quotes.
"""

import functools
import inspect
from collections.abc import Callable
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
Gyro = Annotated[str | None, _option("--gyro", "X,Y,Z:UNIT", "The gyro's columns, in deg/s or rad/s, or 'none'.")]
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


def with_telemetry(command: Callable[..., None], **defaults: str) -> Callable[..., None]:
    """The command with the files and the flags of `read_telemetry` in the place of its parameter `telemetry`."""

    @functools.wraps(command)
    def reading(files: list[Path], **options: Any) -> None:
        from ..telemetry.reading import read_telemetry

        flags = {name: value for name in _FLAGS if (value := options.pop(name)) is not None}
        command(telemetry=read_telemetry(files, **defaults | flags), **options)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters
    parameters = [
        inspect.Parameter("files", keyword, annotation=Files),
        *(parameter.replace(kind=keyword) for name, parameter in own.items() if name != "telemetry"),
        *(inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in _FLAGS.items()),
    ]
    vars(reading)["__signature__"] = inspect.Signature(parameters)
    reading.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return reading


def with_magnetometers(command: Callable[..., None]) -> Callable[..., None]:
    """As `with_telemetry`, for a command that has no use for a gyro, and so does not look for one."""
    return with_telemetry(command, gyro="none")
