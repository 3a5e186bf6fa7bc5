"""The command that describes a file: an FMU, telemetry or an orbit."""

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .console import say
from .telemetry_options import OF_ACTUATORS, OF_TELEMETRY, OF_THE_ORBIT, OF_THE_SKY, with_flags

if TYPE_CHECKING:
    from ..orchestrator.scenario.inspection import FmuSummary
    from ..telemetry.inspection import FileSummary

_MOST_START_VALUES = 4


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any FMU of FMI 2 or 3, or a telemetry or orbit file.")],
    **flags: Any,
) -> None:
    """Print an FMU's variables and a port map; or what a data file holds, how it is read, and the flags to paste."""
    given = {name: value for name, value in flags.items() if value is not None}
    if not _is_fmu(file):
        from ..telemetry.inspection import inspect_data

        try:
            return _show_data(inspect_data(file, **given))
        except InputError as error:
            if "no rows of numbers" not in str(error):
                raise
            raise InputError(f"{error} Nor is it an FMU, since it is not a readable zip archive.") from None
    from ..orchestrator.scenario.inspection import inspect

    if given:
        raise InputError(f"{file} is an FMU, and --{next(iter(given)).replace('_', '-')} is for a table. Leave it out.")
    return _show_fmu(inspect(file))


with_flags(inspect, OF_TELEMETRY | OF_THE_SKY | OF_ACTUATORS | OF_THE_ORBIT, "flags")


def _is_fmu(path: Path) -> bool:
    from ..archives import opened

    if path.suffix.lower() == ".fmu" or not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".fmu"
    with opened(path) as archive:
        return "[Content_Types].xml" not in archive.namelist()  # which a workbook has


def _show_fmu(found: "FmuSummary") -> None:
    say(": ".join(filter(None, [found.name, found.description])))
    say(f"FMI {found.fmi}, {' and '.join(found.kinds)}" + (f", from {found.tool}" if found.tool else ""))
    say(f"Platforms: {', '.join(found.platforms) or 'none'}; {'with' if found.has_sources else 'no'} sources\n")
    rows = [("Variable", "Causality", "Type", "Unit", "Start", "Description")]
    for port in found.ports:
        sizes = [f"{axis[0]}..{axis[-1]}" for axis in port.indices] or map(str, port.shape)
        name = port.name + (f"[{','.join(sizes)}]" if port.shape else "")
        rows.append((name, port.causality, port.type, port.unit, _start(port.start), port.description))
    _show_rows(rows)
    say(f"\nPort map, to paste into a scenario:\n\n{found.port_map}")


def _show_data(found: "FileSummary") -> None:
    for table in found.tables:
        say(f"{table.where} ({table.form}): {table.rows} rows\n")
        units = any(unit for _, unit, _ in table.columns)
        rows = [
            ("Column", "Unit", "First cell"),
            *((name[:80], unit[:40], cell[:60]) for name, unit, cell in table.columns),
        ]
        _show_rows([row if units else row[::2] for row in rows])
        say()
    for line in found.contents:
        say(line)
    for kind, lines in (("read", found.read_as), ("warning", found.warnings), ("to settle", found.problems)):
        for line in lines:
            say(f"  {kind}: {line}")
    if found.flags:
        say(f"\nFlags, to paste{' once that is settled' * bool(found.problems)}:\n\n{found.flags}")


def _show_rows(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _start(start: tuple[float, ...] | str | None) -> str:
    if not isinstance(start, tuple):
        return start or ""
    return " ".join(f"{value:g}" for value in start[:_MOST_START_VALUES]) + " ..." * (len(start) > _MOST_START_VALUES)
