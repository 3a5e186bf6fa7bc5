"""The multiplicative extended Kalman filter (MEKF)."""

from collections.abc import Mapping

from ....models.core.declaration import Model
from ....models.onboard.attitude_filter import filter_for
from ....models.onboard.estimator_ports import Suite
from ....models.sensors.measurement import Measurement
from ..keys import Parameters
from .estimator import Estimator
from .rig import Rig


class Mekf(Estimator):
    def model(self, rig: Rig, suite: Suite, sensors: Mapping[str, Measurement]) -> tuple[Model, Parameters]:
        return filter_for(suite, self.single_frame), {}
