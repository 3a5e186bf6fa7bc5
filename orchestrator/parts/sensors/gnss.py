"""The GNSS receiver's fix."""

from typing import Self

from pydantic import model_validator

from ....models.core.declaration import Model
from ....models.sensors.gnss import gnss
from ...cosimulation.system import Signal, Wiring
from ..keys import LARGEST, NotNegative, Number, Parameters, PerAxis, Positive, SettingError
from ..signals import POSITION, REFERENCE_ORBIT, VELOCITY, port_links
from .sensor import Reader, Sensor

FIX, FIX_PORTS = "fix", ("measured_position_inertial", "measured_velocity_inertial")


class Receiver(Sensor):
    fixed = (*Sensor.fixed, "on_s", "off_s")

    on_s: Positive = LARGEST
    off_s: NotNegative = 0

    @model_validator(mode="after")
    def _whole_cycle(self) -> Self:
        if len(given := self.given("on_s", "off_s")) == 1:
            raise SettingError(given[0], "a receiver that is switched needs both on_s and off_s. Add the other.")
        return self

    def values(self) -> Parameters:
        return {"on_time": self.on_s, "off_time": self.off_s}

    def screened(self) -> Parameters:
        return {}


class Gnss(Receiver):
    senses = (POSITION, VELOCITY)
    knows = (Signal(REFERENCE_ORBIT, POSITION.port), Signal(REFERENCE_ORBIT, VELOCITY.port))

    noise_m: PerAxis[NotNegative] = [0, 0, 0]
    noise_m_s: PerAxis[NotNegative] = [0, 0, 0]
    bias_m: PerAxis[Number] = [0, 0, 0]
    resolution_m: NotNegative = 0

    def model(self) -> Model:
        return gnss()

    def values(self) -> Parameters:
        return super().values() | {
            "noise": self.noise_m,
            "velocity_noise": self.noise_m_s,
            "bias": self.bias_m,
            "resolution": self.resolution_m,
        }

    @property
    def quantity(self) -> str:
        return FIX

    def feeding(self, name: str, reader: Reader) -> Wiring:
        """A further receiver's fix serves when the first has none."""
        stem = FIX + str(reader.number) * (reader.number > 1)
        ports = {port.replace("measured", stem) if reader.number > 1 else port: port for port in FIX_PORTS}
        return Wiring(links=port_links(name, REFERENCE_ORBIT, **ports, **{f"{stem}_valid": "valid"}))
