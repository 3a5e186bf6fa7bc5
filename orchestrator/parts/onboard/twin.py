"""The keys of the digital twin."""

from typing import Annotated, Literal

from pydantic import Field

from ....models.core.declaration import Model
from ....models.onboard.estimator_ports import Suite
from ....models.onboard.twin import digital_twin
from ..keys import NotNegative
from .estimator import Estimator


class Twin(Estimator):
    thresholds: Literal["data_sheet", "flight"] = "data_sheet"
    recovery_s: NotNegative = 30
    inertia_error: Annotated[NotNegative, Field(le=0.3)] = 0.03
    actuator: str | None = None

    def model(self, suite: Suite, channels: int = 3) -> Model:
        return digital_twin(suite, channels, self.single_frame)

    def values(self, sensors: dict[str, str]) -> dict[str, object]:
        learns = self.thresholds == "flight"
        return {"learns_noise": learns, "recovery_time": self.recovery_s, "inertia_error": self.inertia_error}
