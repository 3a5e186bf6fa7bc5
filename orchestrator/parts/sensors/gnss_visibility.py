"""The navigation satellites that an antenna sees, as a coarse attitude sensor."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ....fmus.sources import DeclaredSource
from ....models.core.declaration import Model
from ....models.onboard.antenna import antenna_axis
from ....models.sensors.gnss_visibility import ANTENNA_AXIS, gnss_visibility
from ....units import KILOMETRE
from ...cosimulation.system import Component, Wiring
from ..keys import NotNegative, Parameters, Quaternion
from ..signals import ESTIMATOR, port_links
from .gnss import Receiver
from .sensor import HalfAngle, Reader

_ERROR_LASTS_S = 30  # about the time until another satellite crosses the rim of the cone


class GnssVisibility(Receiver):
    measurement = ANTENNA_AXIS

    mounting: Quaternion = [1, 0, 0, 0]
    half_angle_deg: HalfAngle = 90
    mask_height_km: NotNegative = 0
    miss_probability: Annotated[NotNegative, Field(le=1)] = 0

    def model(self) -> Model:
        return gnss_visibility()

    def values(self) -> Parameters:
        return super().values() | {
            "q_body_from_sensor": self.mounting,
            "half_angle": np.radians(self.half_angle_deg),
            "mask_height": KILOMETRE * self.mask_height_km,
            "miss_probability": self.miss_probability,
        }

    def assumed(self, reader: Reader) -> Parameters:
        return {"repeats": max(1, _ERROR_LASTS_S / max(reader.sampling_s, reader.period_s))}

    def feeding(self, name: str, reader: Reader) -> Wiring:
        values = {key: self.values()[key] for key in ("half_angle", "mask_height", "miss_probability")}
        inlet = ANTENNA_AXIS.numbered(reader.number)
        finder = f"{ESTIMATOR}_{inlet.name}"
        axis = Component.of(finder, DeclaredSource(antenna_axis()), values, max(reader.sampling_s, reader.period_s))
        ports = {
            inlet.port: ANTENNA_AXIS.port,
            f"{inlet.name}_covariance": "antenna_covariance",
            f"{inlet.name}_valid": "valid",
        }
        return Wiring(
            [axis],
            [*port_links(name, finder, "visible", visible_valid="valid"), *port_links(finder, ESTIMATOR, **ports)],
        )
