"""The keys of the safe mode, and its default gains."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ....errors import InputError
from ....models.core.arrays import Array, evaluate
from ....models.core.constants import EARTH_MU
from ....models.environment.geomagnetism import HIGHEST_DEGREE
from ....models.onboard.navigator import DEGREE, navigator_parameters
from ....models.onboard.safe_mode import pitch_axis
from ..keys import OR_SWITCH, Count, Keys, NotNegative, Positive, Quaternion
from ..plant.environment import OrbitKeys
from .controller import Controller

_MOST_DAMPING = 0.5  # of the rate about the lightest axis, in one cycle
_FREE_DAMPING = 0.2  # of the momentum; with more, the pitch axis follows the field's swings
_FILTER_LAG = 0.2  # rad, at the quickest motion


Degree = Annotated[Count, Field(ge=1, le=HIGHEST_DEGREE)]


def mean_motion(orbit: OrbitKeys) -> float:
    """The mean orbital rate at the epoch."""
    position, velocity = orbit.state()
    inverse_axis = 2 / np.linalg.norm(position) - velocity @ velocity / EARTH_MU
    if inverse_axis <= 0:
        raise InputError("the safe mode needs a closed orbit, and this one escapes. Lower orbit.velocity_m_s.")
    return float(np.sqrt(EARTH_MU * inverse_axis**3))


class Navigator(Keys):
    warm_start: bool = True
    period_min: Annotated[Positive, Field(ge=85)] | None = None
    inclination_deg: Annotated[NotNegative, Field(le=180)] | None = None
    field_degree: Annotated[Degree, Field(ge=2)] = DEGREE

    def values(self, orbit: OrbitKeys) -> dict[str, Array]:
        """The model's parameters. What is not given of the prior is that of the orbit at its epoch."""
        normal = np.cross(*orbit.state())
        period = 60 * self.period_min if self.period_min else 2 * np.pi / mean_motion(orbit)
        inclination = np.arctan2(np.hypot(*normal[:2]), normal[2])
        if self.inclination_deg is not None:
            inclination = np.radians(self.inclination_deg)
        return navigator_parameters(period, float(inclination), orbit.date, self.field_degree)


def _switch_or_keys(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class SafeMode(Controller):
    quaternion: Quaternion = [1, 0, 0, 0]
    momentum_Nms: Positive | None = None
    kp_Nm_rad: NotNegative | None = None
    kd_Nms_rad: Positive | None = None
    free_kd_Nms_rad: Positive | None = None
    filter_s: NotNegative | None = None
    field_degree: Degree | None = None
    navigator: Annotated[Navigator | None, BeforeValidator(_switch_or_keys), OR_SWITCH] = None

    @property
    def pitch_axis_body(self) -> Array:
        return evaluate(pitch_axis, self.quaternion)

    def gains(self, inertia: Array, momentum: float, orbital_rate: float, period_s: float) -> dict[str, float]:
        """The model's gains: those given, and the rest from the spacecraft and its orbit."""
        least, _, most = np.linalg.eigvalsh(inertia)
        kd = self.kd_Nms_rad or min(momentum, _MOST_DAMPING * least / period_s)
        kp = 2 * orbital_rate * kd + 3 * orbital_rate**2 * (most - least) if self.kp_Nm_rad is None else self.kp_Nm_rad
        quickest = max(momentum / least, kd / least, np.sqrt(kp / least))
        return {
            "kp": kp,
            "kd": kd,
            "free_kd": self.free_kd_Nms_rad or min(kd, _FREE_DAMPING * momentum),
            "filter_time": _FILTER_LAG / quickest if self.filter_s is None else self.filter_s,
        }
