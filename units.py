"""Units, written as in Modelica and FMI (``kg.m2``, ``N.m``, ``deg/s``), and conversion between them."""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

from .errors import InputError

if TYPE_CHECKING:
    import pint

# Each is that unit in SI: multiply by it on the way in, and divide on the way out.
DEGREE = math.pi / 180
RPM = math.pi / 30
NANOTESLA = 1e-9
KILOMETRE = 1000.0
MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0

_ROUNDED_FACTOR = 1e-3  # exporters write a degree as 0.01745
_FMI_BASE_UNITS = {
    "kilogram": "kg",
    "meter": "m",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "candela": "cd",
    "radian": "rad",
}

# Spellings that Pint does not know, or takes for something else: its gauss has no SI dimension, its Nm is a yarn count.
_SPELLINGS = {
    "G": "gauss_si",
    "Gs": "gauss_si",
    "gauss": "gauss_si",
    "mG": "milligauss_si",
    "Nm": "(N*m)",
    "mNm": "(mN*m)",
    "uNm": "(uN*m)",
    "Nms": "(N*m*s)",
    "Am": "A*m",
    "kgm": "kg*m",
    "rev": "revolution",
}


@dataclass(frozen=True)
class Unit:
    """A value in this unit is ``factor * value + offset`` in the SI base units with these `powers`."""

    powers: tuple[tuple[str, int], ...]
    factor: float = 1.0
    offset: float = 0.0


@cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint  # late, since loading it takes longer than most runs

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry()
    registry.define("gauss_si = 1e-4 * tesla")
    return registry


@cache
def parse_unit(text: str) -> Unit:
    """The unit that `text` names."""
    spelled = text.replace("µ", "u").replace("μ", "u").replace("°C", "degC").replace("°", "deg").replace(".", "*")
    spelled = re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", spelled)
    spelled = re.sub(r"[A-Za-z_]+", lambda word: _SPELLINGS.get(word[0], word[0]), spelled)
    try:
        # A tower of powers would keep Pint computing for ever.
        if len(text) > 60 or re.search(r"\d\d|\d\W*(\^|\*\*)", spelled):
            raise ValueError(text)
        zero, one = (_registry().Quantity(value, "" if spelled == "1" else spelled).to_base_units() for value in (0, 1))
        powers: dict[str, Any] = {_FMI_BASE_UNITS[name]: power for name, power in one.unit_items()}
        factor = float(one.magnitude - zero.magnitude)
        if any(power != int(power) for power in powers.values()) or not 1e-100 < abs(factor) < 1e100:
            raise ValueError(text)
    except Exception:  # Pint's parser lets errors of many types through
        raise InputError(f"{text!r} is not a known unit. Write units like m/s, deg/s, N.m, kg.m2, nT or 1.") from None
    return Unit(
        tuple(sorted((name, int(power)) for name, power in powers.items())),
        factor,
        float(zero.magnitude),
    )


def conversion(source: Unit | str, target: Unit | str) -> tuple[float, float] | None:
    """Gain and offset that turn a value in `source` into one in `target`, or None if their dimensions differ."""
    if source == target:
        return 1.0, 0.0
    a, b = (parse_unit(unit) if isinstance(unit, str) else unit for unit in (source, target))
    if a.powers != b.powers:
        return None
    gain = a.factor / b.factor
    return 1.0 if math.isclose(gain, 1, rel_tol=1e-14) else gain, (a.offset - b.offset) / b.factor


@dataclass(frozen=True)
class Measure:
    """A unit as an FMU or an SSP states it: a name, which may be empty, and perhaps its definition."""

    name: str = ""
    definition: Unit | None = None
    relative: bool = False  # the value is a difference, to which no offset applies

    @property
    def meaning(self) -> Unit | str:
        """The definition, or else the name.

        Exporters often leave the radian or the offset out of a definition, or everything. The name then supplies it.
        """
        defined = self.definition
        if not defined or "rad" in dict(defined.powers):
            return defined or self.name
        try:
            named = parse_unit(self.name)
        except InputError:
            return defined
        agree = defined.powers == tuple(power for power in named.powers if power[0] != "rad")
        if agree and math.isclose(defined.factor, named.factor, rel_tol=_ROUNDED_FACTOR):
            return replace(defined, powers=named.powers, offset=defined.offset or named.offset)
        return named if defined == Unit(()) else defined

    def to(self, other: "Measure") -> tuple[float, float] | None:
        """As `conversion`. A value with no unit is taken as it is, and so is a name that only one side defines."""
        alike = self.definition == other.definition or not (self.definition and other.definition)
        if not self.name or not other.name or (self.name == other.name and alike):
            return 1.0, 0.0
        scaling = conversion(self.meaning, other.meaning)
        return scaling and (scaling[0], 0.0 if self.relative or other.relative else scaling[1])


def unit_suffix(unit: str) -> str:
    """The unit as the end of a key or column name: ``_rad_s`` for rad/s, ``_Nm`` for N.m, nothing for 1."""
    if unit in ("", "1"):
        return ""
    joined = re.sub(r"^1/", "per/", unit.replace("°", "deg").replace("%", "percent")).replace("kg.", "kg_")
    joined = re.sub(r"[.^*]", "", joined)
    return "_" + re.sub(r"\W+", "_", joined).strip("_")
