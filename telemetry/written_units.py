"""Headers as words, and the units that people write in them. A unit is understood whole, or not at all."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from ..units import DAY, DEGREE, HOUR, MINUTE, RPM

BRACKETS = re.compile(r"[\[({]((?:[^\[\](){}]|[\[(][^\[\]()]*[\])])*)[\])}]")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_PREFIXES = {
    "p|pico": 1e-12,
    "n|nano": 1e-9,
    "u|mu|micro|mikro": 1e-6,
    "m|milli": 1e-3,
    "c|centi": 1e-2,
    "deci": 0.1,
    "": 1.0,
}
_NUMBER = r"(?:\d+(?:[.,p]\d+)?|\.\d+)(?:e[-+m]?\d+|\^\(?[-+]?\d+\)?)?"
_FACTOR = rf"(?P<factor>{_NUMBER}(?: ?[/x*] ?{_NUMBER})?)"
_COUNT = r"(?:raw )?(?:lsb|counts?|cnts?|cts|dn|digit|bit|ticks?|raw)"
_SCALED = (
    rf"(?:(?:1 ?)?{_COUNT} ?(?:[=:,;]|of|is|at) ?|(?:in )?(?:units of )?)[x*]? ?{_FACTOR} ?[x*]? ?(?P<unit>.+?)"
    rf"(?: ?(?:/|per) ?{_COUNT})?"
)
_SENSITIVITY = rf"{_FACTOR} ?{_COUNT} ?(?:/|per) ?\(?(?P<unit>.+?)\)?"
# Words that make a unit mean something else. A label that has one left over is not read.
_MODIFIERS = re.compile(
    r"pico|nano|micro|milli|centi|deci|kilo|mega|scaled?|lsb|counts?|cnts?|cts|dn|adc|ticks?|times|div|divided|per|log"
    r"|log10|sq|squared|sqrt|rthz|tenths?|tens|hundreds?|hundredths?|thousands?|thousandths?|[xe]m?\d\d+|em?\d|\d+(p|em?)\d+.*|10+"
)
_STROKE_OF_A_UNIT = re.compile(
    r"(?i)(?<![a-z])(m?deg|degrees?|m?rad|radians?|rev|°|[kcd]?m|[num]?t|m?g|lsb|counts?) ?/"
)
_AFTER_A_UNIT = re.compile(r"em?\d*|s|sec|seconds?|min|minutes?|h|hr|hours?|d|days?|hz|(s|sec)?[2-3]|\d\d+")


@dataclass(frozen=True)
class WrittenUnit:
    """A unit as it is shown, and its size in SI."""

    name: str
    size: float


@dataclass(frozen=True, eq=False)
class Dimension:
    """The units of a quantity: patterns for their letters in lower case, and the usual ones by name."""

    patterns: Mapping[str, float]
    usual: Mapping[str, float]


def _prefixed(bases: Mapping[str, float]) -> dict[str, float]:
    return {f"({prefix})({base})": a * b for prefix, a in _PREFIXES.items() for base, b in bases.items()}


def _rates(amounts: Mapping[str, float]) -> dict[str, float]:
    return {f"({a})(/|per|p)?({t})(\\^?-?1)?": size / span for a, size in amounts.items() for t, span in _SPANS.items()}


_SPANS = {"s|secs?|seconds?": 1.0, "mins?|minutes?": MINUTE, "h|hrs?|hours?": HOUR, "d|days?": DAY}
_ANGLES = _prefixed({"deg|degs|degrees?": DEGREE, "rad|rads|radians?": 1.0})
_ANGLES |= {"arcsec|arcseconds?": DEGREE / 3600, "arcmin|arcminutes?": DEGREE / 60, "rev|revs": math.tau}
_LENGTHS = {"m|meters?|metres?": 1.0, "km|kilometers?|kilometres?": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3}
_LENGTHS |= {"ft|feet": 0.3048, "nmi": 1852.0}

NO_UNIT = Dimension({}, {})
FLUX_DENSITY = Dimension(
    _prefixed({"t|teslas?": 1.0, "g|gs|gauss": 1e-4}) | {"gammas?|нтл": 1e-9, "мктл": 1e-6},
    {"nT": 1e-9, "uT": 1e-6, "mT": 1e-3, "T": 1.0, "mG": 1e-7, "G": 1e-4},
)
ANGULAR_RATE = Dimension(
    _rates(_ANGLES) | _prefixed({"dps": DEGREE}) | {"dph": DEGREE / HOUR, "rpm": RPM},
    {"deg/s": DEGREE, "rad/s": 1.0, "mdeg/s": DEGREE / 1000, "mrad/s": 1e-3, "deg/h": DEGREE / HOUR, "rpm": RPM},
)
ANGLE = Dimension(_ANGLES, {"deg": DEGREE, "rad": 1.0})
LENGTH = Dimension(_LENGTHS, {"m": 1.0, "km": 1e3})
SPEED = Dimension(_rates(_LENGTHS) | {"kps": 1e3}, {"m/s": 1.0, "km/s": 1e3})
DURATION = Dimension(
    {**_prefixed({"s|secs?|seconds?": 1.0}), **_SPANS, "millis": 1e-3, "micros": 1e-6, "nanos": 1e-9},
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": MINUTE, "h": HOUR, "d": DAY},
)


@dataclass(frozen=True)
class Label:
    """A column's name, taken apart."""

    words: tuple[str, ...]  # all but the unit's
    unit: WrittenUnit | None = None
    unclear: str = ""  # what makes the unit unknown, though something is said of it
    trailing: tuple[str, ...] = ()  # of the words, those that follow the unit


def words(label: str) -> list[str]:
    """A column's name in lower-case words: MagX [µT] gives mag, x, ut."""
    label = _plain(label).replace("°", " deg ")
    label = re.sub(r"(?<![A-Za-z])[num][TG](?![a-z])|(?<=[XYZ])[num][TG]$", lambda unit: f" {unit[0].lower()} ", label)
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", label).lower())


def without_folders(name: str) -> str:
    """The end of a path. The stroke of a unit parts no folders."""
    outside = re.split(r"[\[(]", _STROKE_OF_A_UNIT.sub(lambda unit: "_" * len(unit[0]), name[:500]))[0]
    return name[outside.rfind("/") + 1 : 500]


@lru_cache(maxsize=4096)
def unit_of(text: str, dimension: Dimension) -> WrittenUnit | None:
    """The unit that all of the text states, as in nT, 0.01 deg/s, 13 nT/LSB or 131 LSB/(deg/s)."""
    text = " ".join(_plain(text[:200]).lower().replace("°", " deg").replace("_", " ").split())
    text = whole[1].strip() if (whole := BRACKETS.fullmatch(text)) else text
    if size := _size(text, dimension):
        named = (name for name, usual in dimension.usual.items() if math.isclose(size, usual))
        return WrittenUnit(next(named, text.replace(" /", "/")), size)
    for pattern, power in ((_SENSITIVITY, -1), (_SCALED, 1)):
        if (parts := re.fullmatch(pattern, text)) and _size(parts["unit"], dimension):
            unit, factor = unit_of(parts["unit"], dimension), _number(parts["factor"])
            if unit and 1e-30 < factor < 1e30:
                return (
                    unit if factor == 1 else WrittenUnit(f"{factor**power:.10g} {unit.name}", factor**power * unit.size)
                )
    return None


@lru_cache(maxsize=4096)
def label_of(name: str, below: str, dimension: Dimension) -> Label:
    """The words and the unit of a column's name and of its cell in a row of units."""
    units, rest = [], _plain(name[:500])
    for group in list(BRACKETS.finditer(rest)):
        if unit := unit_of(group[1], dimension):
            units.append(unit)
            rest = rest.replace(group[0], " ")
    operator = re.search(r"[*^=]|/ ?\d|[-+] ?\d+ ?[\])]", re.sub(r"\^-1\b|10\^-?\d+|^/\S+", "", rest))
    said, trailing = _with_numbers(rest), list[str]()
    spans = ((first, first + size) for size in range(6, 0, -1) for first in range(len(said) - size, 0, -1))
    for first, last in spans if not units else ():
        if not re.fullmatch(r"\d+|x", said[first]) and (unit := unit_of(" ".join(said[first:last]), dimension)):
            units.append(unit)
            said, trailing = said[:first] + said[last:], said[last:]
            # What goes before may be a factor or the sensor's number, or a prefix that is not known.
            if re.fullmatch(r"\d\d+" + "|[a-w]" * (len(unit.name) == 1), said[first - 1]):
                return Label((*said[: first - 1], *trailing), None, name)
            break
    garbled = (group[1] for group in BRACKETS.finditer(rest) if re.search(r"[^\w ,;/°.-]|[^\0-~°]", group[1]))
    if units and len(units[0].name.split()[-1]) == 1 and (text := next(garbled, "")):  # a prefix may have been lost
        return Label(tuple(word for word in said if word not in _with_numbers(text)), None, text)
    stated = bool(below.strip(" -[]()"))
    if stated and (unit := unit_of(below, dimension)):
        units.append(unit)
    elif stated and (not units or any(map(_MODIFIERS.fullmatch, _with_numbers(below))) or re.search(r"\d", below)):
        return Label(tuple(said), None, below)
    if not units:
        return Label(tuple(said), None, next((group[1] for group in BRACKETS.finditer(rest)), ""))
    if not all(math.isclose(unit.size, units[0].size) for unit in units):
        return Label(tuple(said), None, " and ".join(unit.name for unit in units))
    own = {*_with_numbers(without_folders(name))} & {*said}
    if operator or any(map(_MODIFIERS.fullmatch, own)) or (trailing and _changes(trailing[0], dimension)):
        return Label(tuple(said), None, name)
    return Label(tuple(said), units[0], "", tuple(trailing))


def _changes(following: str, dimension: Dimension) -> bool:
    """Whether the word after a unit may belong to it. A 2 or a 3 is a power only after a unit of time."""
    is_power = following in ("2", "3")
    if dimension is ANGLE and following == "e":  # east
        return False
    return dimension in (ANGULAR_RATE, SPEED) if is_power else bool(_AFTER_A_UNIT.fullmatch(following))


def _plain(text: str) -> str:
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text.replace("º", "°"))
    return unicodedata.normalize("NFKC", text).translate({0x3BC: "u", 0x2212: "-", 0xD7: "*", 0xB7: " ", 0x22C5: " "})


def _with_numbers(text: str) -> list[str]:
    """The words, with each number that may be a factor as one word: 0.01 as 0p01, 1e-3 as 1em3, and 10nT as 10p0 nt."""
    text = re.sub(r"\b10\^(-?)(\d+)", r"1e\1\2", text)
    text = re.sub(r"(?<![A-Za-z\d.])(\d+)[.,](\d+)", r"\1p\2", re.sub(r"(?<=\d)[eE]-(?=\d)", "em", text))
    glued = r"(?<![A-Za-z\d])(\d+)((?:p|em?)\d+)?(?=[pnum]?[TG](?![a-z])|m?deg|m?rad|m?dps|°|k?m(?![a-z]))"
    return words(re.sub(glued, lambda number: f"{number[1]}{number[2] or 'p0'} ", text))


def _size(text: str, dimension: Dimension) -> float | None:
    letters = re.sub(r"^in |[ .*()]|(?<=[a-z])-(?=[a-z])", "", text)
    for pattern, size in dimension.patterns.items() if letters[:1].isalpha() else ():
        if _compiled(pattern).fullmatch(letters):
            return size
    return None


_compiled = lru_cache(maxsize=None)(re.compile)


def _number(text: str) -> float:
    """NaN for 1,000, which may be one or a thousand."""
    if len(parts := re.split(r" ?([/x*]) ?", text)) == 3:
        first, second = _number(parts[0]), _number(parts[2])
        return first * second if parts[1] != "/" else first / second if second else math.nan
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        return math.nan
    base, _, power = text.translate(str.maketrans(",pm", "..-", "()")).partition("^")
    try:
        return math.pow(float(base), float(power or 1))
    except (OverflowError, ValueError):
        return math.nan


def names_in(flag: str) -> list[str]:
    """The columns that a flag lists. A comma inside brackets belongs to a name."""
    return re.split(r",(?![^\[(]*[\])])", flag)
