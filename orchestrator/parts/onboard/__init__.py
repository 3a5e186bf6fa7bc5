"""The types of controller and estimator."""

from .bdot import Bdot
from .controller import Controller
from .estimator import Estimator
from .mekf import Mekf
from .pointing import Pointing
from .safe_mode import SafeMode
from .twin import Twin

CONTROLLER_TYPES: dict[str, type[Controller]] = {"bdot": Bdot, "pointing": Pointing, "safe_mode": SafeMode}
ESTIMATOR_TYPES: dict[str, type[Estimator]] = {"kalman": Mekf, "twin": Twin}
