"""Solar arrays, as components."""

from collections.abc import Collection

from ...errors import InputError
from ...fmus.sources import DeclaredSource
from ..cosimulation.system import Component, Link, Signal, Wiring
from ..parts.keys import under
from ..parts.signals import ATTITUDE, RESERVED, SUN_DIRECTION, SUNLIT
from ..scenario.settings import Settings


def solar_array_wiring(settings: Settings, taken: Collection[str]) -> Wiring:
    """Each array under its own name, which is none of those `taken`, in the true attitude and sunlight."""
    components, links = [], []
    for name, array in settings.solar_arrays.items():
        with under("solar_arrays", name):
            if name in (*taken, *RESERVED):
                raise InputError("another component has this name, or it is reserved for one. Choose another.")
            with under("period_s"):
                settings.clock.ticks(array.period_s)
            components.append(Component.of(name, DeclaredSource(array.model()), array.values(), array.period_s))
        links += [Link(signal, Signal(name, signal.port)) for signal in (ATTITUDE, SUN_DIRECTION, SUNLIT)]
    return Wiring(components, links)
