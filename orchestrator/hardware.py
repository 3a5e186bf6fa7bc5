"""Sensors, actuators and the controller, as components."""

from collections.abc import Collection

from .settings.scenario import Settings
from .system import Wiring


def hardware_wiring(settings: Settings, plant_ports: Collection[str]) -> Wiring:
    """The listed hardware and its standard links."""
    return Wiring()
