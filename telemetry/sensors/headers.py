"""What a header says: which columns are a sensor's, and in which unit."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...errors import InputError
from ..celestial import FRAMES
from ..frame_names import INERTIAL, frames_in_title
from ..sheets.axes import axis_column, triples
from ..sheets.sheet import Sheet
from ..written_units import ANGULAR_RATE, FLUX_DENSITY, LENGTH, NO_UNIT, Dimension, WrittenUnit, names_in, unit_of


@dataclass(frozen=True, eq=False)
class Quantity:
    """A kind of sensor."""

    flag: str
    stems: str = ""  # a pattern for what its columns are called, without axis, unit and punctuation
    dimension: Dimension = NO_UNIT
    count: int = 3  # of its columns; one alone is given with its axis

    @property
    def needs_unit(self) -> bool:
        return self.dimension is not NO_UNIT


FIELD = Quantity(
    "--mag", r".*(mag(?!netorq|nitude)|mgm|mtm|fgm|vfm).*|(b|h|m|tam|bfield|field)(body|meas|raw|sc)?\d*", FLUX_DENSITY
)
RATE = Quantity(
    "--gyro", r".*(gyr|angularrate|angularvel|angvel|angrate|bodyrate).*|(rate|omega|w)(body)?\d*", ANGULAR_RATE
)
# These are read only where a flag names them, and in any unit.
SUN, TRACKER = Quantity("--sun"), Quantity("--star-tracker", count=4)
CELL, COIL, WHEEL = (Quantity(flag, count=1) for flag in ("--sun-cell", "--coil", "--wheel"))

_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
# A column with one of these in its name is not what a sensor measured in its own axes: anywhere, or as a word.
_NOT_READINGS = r"torq|dipole|moment|bias|offset|sigma|std|err|model|igrf|cmd|temp|image|scale|ref(?!resh|ine)|predic"
_NOT_READING_WORDS = re.compile(
    r"wmm\d*|chaos|pred|expected|exp|true|truth|target|desired|setpoint|commanded|command|demand|dot|delta|diff|deriv\w*"
    r"|resid\w*|innov\w*|min|max|minimum|maximum|var|variance|cov|rms|noise|limit|threshold|drift|grad\w*|uncertainty|soll|tod|irc|(hard|soft)?iron|helmholtz|t\d\d"
    r"|eci|ecef|ecf|itrf|teme|j2000|gcrf|icrf|inertial|ned|enu|nec|lvlh|orbit|orbital|orc|gse|gsm|gei|geo|rtn|sez"
)
# And these may be, if there is nothing better.
_DERIVED_WORDS = re.compile(
    r"est|estim\w*|calc|calculated|computed|theor\w*|sim|simulated|nominal|fit|fitted|ekf|kalman"
)


@dataclass(frozen=True)
class SensorColumns:
    """Columns of a table. Sensors with the same key in different tables are one."""

    key: str
    name: str
    columns: tuple[int, ...]
    unit: WrittenUnit | None = None  # that a flag gives
    rows: tuple[int, str] | None = None  # a column, and its value in this sensor's rows


def split_flag(text: str, quantity: Quantity) -> tuple[list[str], WrittenUnit | None]:
    """The names and the unit in X,Y,Z or X,Y,Z:UNIT, in W,X,Y,Z, or in COLUMN:AXIS. One name may stand for a vector."""
    if quantity.count == 1:
        axis_of(text, quantity)
        return [text.rpartition(":")[0].strip()], None
    names, _, written = text.rpartition(":")
    if not (unit := unit_of(written, quantity.dimension) if names else None):
        names, parts = text, text.split(",")
        if quantity.needs_unit and parts[-1].count(":") > (parts[0].count(":") if parts[1:] else 0):
            usual = list(quantity.dimension.usual)
            raise InputError(
                f"{quantity.flag} {text}: {written!r} is not one of {', '.join(usual)}, nor a multiple like "
                f"0.25{usual[0]}."
            )
    parts = [name.strip() for name in names_in(names)]
    if len({*parts} - {""}) != len(parts) or len(parts) not in (quantity.count, *[1] * (quantity.count == 3)):
        form = (
            "four different columns, the scalar first, as in W,X,Y,Z"
            if quantity.count == 4
            else "three different columns, as in X,Y,Z"
        )
        raise InputError(f"{quantity.flag} {text}: name {form}{':UNIT' * quantity.needs_unit}.")
    return parts, unit


def axis_of(text: str, quantity: Quantity) -> tuple[float, ...]:
    """The unit vector in COLUMN:AXIS."""
    column, _, written = (part.strip() for part in text.rpartition(":"))
    axis: Sequence[float] = ()
    if letter := re.fullmatch(r"([+-]?)([xyz])", written.lower()):
        axis = [-each if letter[1] == "-" else each for each in _AXES[letter[2]]]
    else:
        with suppress(ValueError):
            axis = [float(number) for number in written.split(",")]
    if not column or len(axis) != 3 or not 0 < (length := math.hypot(*axis)) < math.inf:
        raise InputError(f"{quantity.flag} {text}: write COLUMN:AXIS, with a body axis such as -x, or one like 1,1,0.")
    return tuple(each / length + 0.0 for each in axis)


def named_sensor(sheet: Sheet, text: str, quantity: Quantity) -> SensorColumns | None:
    """The sensor that a flag names, if the table has its columns."""
    names, unit = split_flag(text, quantity)
    if len(names) < quantity.count:
        columns = sheet.elements(names[0])
        if len(columns) not in (0, 3):
            raise InputError(f"{quantity.flag} {text}: it has the elements {sheet.listed(columns[:6])}. Name three.")
        columns = sorted(columns, key=lambda column: axis_column(sheet, column, quantity.dimension).axis)
    else:
        columns = [column for name in names if (column := sheet.column(name)) is not None]
    if len(columns) < quantity.count:
        return None
    stems = {axis_column(sheet, column, quantity.dimension).stem for column in columns}
    name = stems.pop() if quantity.count == 3 and len(stems) == 1 and "" not in stems else sheet.listed(columns)
    return SensorColumns(text, name, tuple(columns), unit)


def find_sensors(sheet: Sheet, quantity: Quantity, notes: list[str]) -> tuple[list[SensorColumns], list[SensorColumns]]:
    """The sensors whose columns have a usual name, from left to right, and the like vectors that are passed over."""
    named, derived, others, by_unit = (list[SensorColumns]() for _ in range(4))
    whole, partial = triples(sheet, quantity.dimension)
    for stem, columns in whole.items():
        sensor, said = SensorColumns(stem.replace("_", ""), stem or sheet.listed(columns), columns), stem.split("_")
        usual = _is_usual(sheet, columns[0], quantity)
        if usual or (
            quantity is FIELD and all(axis_column(sheet, at, quantity.dimension).label.unit for at in columns)
        ):
            no_reading = re.search(_NOT_READINGS, sensor.key) or any(map(_NOT_READING_WORDS.fullmatch, said))
            no_reading = no_reading or _is_model(sheet.headings[columns[0]].remarks)
            kind = derived if any(map(_DERIVED_WORDS.fullmatch, said)) else named if usual else by_unit
            (others if no_reading or (quantity is FIELD and "rate" in said) else kind).append(sensor)
    for stem, columns in partial.items():
        if _is_usual(sheet, columns[0], quantity) and not re.search(_NOT_READINGS, stem):
            notes.append(
                f"{sheet.where}: {', '.join(repr(sheet.names[column]) for column in columns[:8])} are not one x, one y "
                f"and one z, so they are not read. {quantity.flag} X,Y,Z:UNIT names a sensor's columns."
            )
    found = named or (by_unit if len(by_unit) == 1 else []) or derived
    about = (line for line in sheet.title.split("\n") if re.search("(?i)field|magnetic", line) and _is_model(line))
    if found and quantity is FIELD and (line := next(about, "")) and not others:
        notes.append(
            f"{sheet.where}: the title says {line.strip()[:80]!r}, but {found[0].name!r} is taken as measured. --mag "
            "confirms it."
        )
    if found and found is derived:
        notes.append(
            f"{sheet.where}: {derived[0].name!r} is taken as a sensor, though its name says that it was computed. "
            f"{quantity.flag} X,Y,Z confirms it."
        )
    return found, [sensor for sensor in (*others, *by_unit, *derived) if sensor not in found]


def _is_model(text: str) -> bool:
    """Whether it speaks of a model's field, or of one that is not in the sensor's axes."""
    frames = [
        frame for frame in frames_in_title(text) if frame in (*FRAMES, INERTIAL, "GSE", "GSM", "NEC", "NED", "LVLH")
    ]
    return bool(
        frames or (re.search(r"(?i)\b(model field|field model|igrf|wmm)", text) and "measured" not in text.lower())
    )


def _is_usual(sheet: Sheet, column: int, quantity: Quantity) -> bool:
    """By its whole name, or by the end of its path."""
    found = axis_column(sheet, column, quantity.dimension)
    if found.stem == "m" and axis_column(sheet, column, LENGTH).label.unit:  # x_m is a position
        return False
    return any(re.fullmatch(quantity.stems, stem.replace("_", "")) for stem in (found.stem, found.last_stem))
