"""Telling a magnetometer's wrong unit from the scale that it would need."""

import math

PLAUSIBLE_SCALES = (0.2, 5.0)

_POWERS_OF_TEN = {"nT": -9, "uT": -6, "mG": -7, "G": -4, "T": 0}


def likely_units(scale: float) -> str:
    """Sentences on the unit of readings that are right once multiplied by `scale`, and on how to state it."""
    power = round(math.log10(scale))
    guesses = [
        f"{true} if it was read as {stated}"
        for stated, stated_power in _POWERS_OF_TEN.items()
        for true, true_power in _POWERS_OF_TEN.items()
        if true_power - stated_power == power != 0
    ]
    if not guesses:
        return "Its unit seems wrong. State it with --mag X,Y,Z:UNIT, and convert raw counts to a field first."
    return f"Its unit is probably {', or '.join(guesses)}. State it with --mag X,Y,Z:{guesses[0].split()[0]}."
