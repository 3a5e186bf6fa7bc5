"""Telling a magnetometer's wrong unit from the scale that it would need."""

import math

from ..units import conversion

PLAUSIBLE_SCALES = (0.2, 5.0)

_USUAL_UNITS = ("nT", "mG", "uT", "G", "mT", "T")


def likely_unit(scale: float, stated: str) -> str:
    """Advice on readings that were taken to be in the unit `stated`, or else tesla, and need multiplying by `scale`."""
    stated = stated or "T"
    for unit in _USUAL_UNITS:
        gain = conversion(unit, stated)
        if gain and abs(math.log10(scale / gain[0])) < 0.5:
            return f"It was read as {stated}, and is probably in {unit}. Say so with --mag X,Y,Z:{unit}."
    return f"It was read as {stated}. State its unit with --mag X,Y,Z:UNIT, and convert raw counts to a field first."
