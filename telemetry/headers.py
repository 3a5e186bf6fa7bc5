"""What a header says: which columns are a sensor's, and in which unit."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..errors import InputError
from ..units import DEGREE, HOUR, NANOTESLA
from .sheets import Sheet


@dataclass(frozen=True, eq=False)
class Quantity:
    """A kind of sensor."""

    flag: str
    stems: str  # a pattern for what its columns are called, without axis, unit and punctuation
    units: dict[str, float]  # in SI
    spellings: dict[str, str]  # other names of the units, in lower case
    count: int = 3  # of its columns; one alone is given with its axis
    needs_unit: bool = True


FIELD = Quantity(
    "--mag",
    r".*(mag(?!netorq|nitude)|mgm|mtm|fgm).*|(b|h|m|tam|bfield|field)(body|meas|raw|sc)?\d*",
    {"nT": NANOTESLA, "uT": 1e-6, "mT": 1e-3, "T": 1.0, "mG": 1e-7, "G": 1e-4},
    {"nanotesla": "nT", "microtesla": "uT", "tesla": "T", "gauss": "G", "gs": "G", "milligauss": "mG", "mgauss": "mG"},
)
RATE = Quantity(
    "--gyro",
    r".*(gyr|angularrate|angularvel|angvel|angrate|bodyrate).*|(rate|omega|w)(body)?\d*",
    {"deg/s": DEGREE, "rad/s": 1.0, "mdeg/s": DEGREE / 1000, "mrad/s": 1e-3, "deg/h": DEGREE / HOUR},
    {"dps": "deg/s", "mdps": "mdeg/s", "radps": "rad/s", "degps": "deg/s", "degrees": "deg/s", "degreess": "deg/s"},
)
# These are read only where a flag names them, and in any unit.
SUN, TRACKER = Quantity("--sun", "", {}, {}, 3, False), Quantity("--star-tracker", "", {}, {}, 4, False)
CELL, COIL, WHEEL = (Quantity(flag, "", {}, {}, 1, False) for flag in ("--sun-cell", "--coil", "--wheel"))
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_NOT_READINGS = r"torq|dipole|moment|bias|offset|sigma|std|err|model|igrf|cmd|temp|image|scale"


@dataclass(frozen=True)
class SensorColumns:
    """Three columns of a table. Sensors with the same key in different tables are one."""

    key: str
    columns: tuple[int, ...]
    units: tuple[str | None, ...]


def words(label: str) -> list[str]:
    """A column's name in lower-case words: MagX [µT] gives mag, x, ut."""
    label = unicodedata.normalize("NFKC", label).replace("\N{GREEK SMALL LETTER MU}", "u").replace("°", " deg ")
    label = re.sub(r"(?<![A-Za-z])[num][TG](?![a-z])|(?<=[XYZ])[num][TG]$", lambda unit: f" {unit[0].lower()} ", label)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", label).lower())


def column_named(sheet: Sheet, name: str) -> int | None:
    """The column of that name. If there is none, case, punctuation and a unit in brackets may differ."""

    def loosely(text: str) -> str:
        return "".join(words(text))

    name = name.strip()
    for wanted, names in (
        (name, list(sheet.names)),
        (loosely(name), [loosely(other) for other in sheet.names]),
        (loosely(name), [loosely(re.split(r"[\[(]", other)[0]) for other in sheet.names]),
    ):
        found = [column for column, other in enumerate(names) if other and other == wanted]
        if len(found) > 1:
            raise InputError(f"{sheet.where}: {len(found)} columns are named {name!r}. Rename all but one.")
        if found:
            return found[0]
    return None


def split_flag(text: str, quantity: Quantity) -> tuple[list[str], str | None]:
    """The names and the unit in X,Y,Z or X,Y,Z:UNIT, in W,X,Y,Z, or in COLUMN:AXIS."""
    names, unit = text, None
    if quantity.count == 1:
        axis_of(text, quantity)
        return [text.rpartition(":")[0].strip()], None
    if quantity.needs_unit and text.split(",")[-1].count(":") > text.split(",")[0].count(":"):
        names, _, written = text.rpartition(":")
        if not (unit := _unit(words(written), quantity)):
            raise InputError(f"{quantity.flag} {text}: {written!r} is not one of {', '.join(quantity.units)}.")
    parts = [name.strip() for name in names.split(",")]
    if len(parts) != quantity.count or len({*parts} - {""}) != quantity.count:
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


def named_sensor(sheet: Sheet, text: str, quantity: Quantity, notes: list[str]) -> SensorColumns | None:
    """The sensor that a flag names, if the table has its columns."""
    names, unit = split_flag(text, quantity)
    columns = tuple(column for name in names if (column := column_named(sheet, name)) is not None)
    if len(columns) < quantity.count:
        return None
    if not quantity.needs_unit:
        return SensorColumns(text, columns, ("",) * len(columns))
    stated = tuple(_parts(sheet, column, quantity)[2] for column in columns)
    if unit and (others := {*stated} - {unit, None}):
        notes.append(f"{sheet.where}: the header says {others.pop()}, but {quantity.flag} {text} is followed.")
    return SensorColumns(text, columns, (unit,) * 3 if unit else stated)


def find_sensors(sheet: Sheet, quantity: Quantity, notes: list[str]) -> list[SensorColumns]:
    """The sensors whose columns have a usual name, from left to right."""
    groups: dict[str, list[tuple[str, int, str | None]]] = {}
    for column in range(len(sheet.names)):
        stem, axis, unit = _parts(sheet, column, quantity)
        plain = stem.replace("_", "")
        if axis and re.fullmatch(quantity.stems, plain) and not re.search(_NOT_READINGS, plain):
            groups.setdefault(plain, []).append((axis, column, unit))
    sensors = []
    for key, group in groups.items():
        axes, columns, units = zip(*sorted(group), strict=True)
        if axes == ("x", "y", "z"):
            sensors.append(SensorColumns(key, columns, units))
        elif len(axes) > 1:
            names = ", ".join(repr(sheet.names[column]) for column in columns)
            notes.append(
                f"{sheet.where}: {names} are not one x, one y and one z, so they are not read. "
                f"{quantity.flag} X,Y,Z:UNIT names a sensor's columns."
            )
    return sensors


def sensor_name(sheet: Sheet, sensor: SensorColumns, quantity: Quantity) -> str:
    """What the sensor's columns have in common, as mag2 for mag2_x_nT."""
    if quantity.count != 3:
        return ",".join(sheet.names[at] for at in sensor.columns)
    stems = {_parts(sheet, column, quantity)[0] for column in sensor.columns}
    return stems.pop() if len(stems) == 1 and "" not in stems else ",".join(sheet.names[at] for at in sensor.columns)


def _parts(sheet: Sheet, column: int, quantity: Quantity) -> tuple[str, str, str | None]:
    """The stem, the axis and the unit of a column."""
    said, unit = words(sheet.names[column]), _unit(words(sheet.units[column]), quantity)
    spans = [(first, first + size) for size in (3, 2, 1) for first in range(len(said) - size, 0, -1)]
    for first, last in spans:
        if found := _unit(said[first:last], quantity):
            said, unit = said[:first] + said[last:], found
            break
    for pattern in (r"(.*?)(?:^|_)([xyz])(?:_|$)(.*)", r"(.+?)([xyz])(\d*(?:_.*)?)", r"()([xyz])(mag.*|gyr.*)"):
        if parts := re.fullmatch(pattern, "_".join(said)):
            return f"{parts[1]}_{parts[3]}".strip("_"), parts[2], unit
    return "_".join(said), "", unit


def _unit(said: list[str], quantity: Quantity) -> str | None:
    text = "".join({"sec": "s", "second": "s", "hr": "h", "per": ""}.get(word, word) for word in said)
    known = {unit.lower().replace("/", ""): unit for unit in quantity.units} | quantity.spellings
    return known.get(text.removesuffix("1") if quantity is RATE else text)
