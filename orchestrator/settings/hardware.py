"""Sensors, actuators and the controller."""

from .base import Section


class HardwareKeys(Section):
    """The keys of a scenario that list its hardware."""

    def hardware_warnings(self) -> list[str]:
        return []
