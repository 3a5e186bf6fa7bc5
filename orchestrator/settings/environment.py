"""The orbit and the atmosphere."""

from datetime import UTC, datetime
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...models.arrays import Array, evaluate
from ...models.constants import EARTH_RADIUS
from ...models.orbit import perigee_radius, state_from_elements
from .base import NotNegative, Number, Section, SettingError, Vector

_ELEMENTS = (
    "altitude_km",
    "inclination_deg",
    "raan_deg",
    "argument_of_latitude_deg",
    "eccentricity",
    "argument_of_perigee_deg",
)


def _utc(value: Any) -> datetime:
    try:
        time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).removesuffix("UTC").strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a date. Write it as 2025-01-01T00:00:00Z.") from None


class Orbit(Section):
    epoch: Annotated[datetime, BeforeValidator(_utc)] = datetime(2025, 1, 1, tzinfo=UTC)
    altitude_km: Number | None = None
    inclination_deg: Annotated[NotNegative, Field(le=180)] = 0
    raan_deg: Number = 0
    argument_of_latitude_deg: Number = 0
    eccentricity: Annotated[NotNegative, Field(lt=1)] = 0
    argument_of_perigee_deg: Number = 0
    position_m: Vector | None = None
    velocity_m_s: Vector | None = None
    perturbations: Annotated[list[str], Field(max_length=0)] = []

    @model_validator(mode="after")
    def _above_ground(self) -> Self:
        vectors, elements = self.given("position_m", "velocity_m_s"), self.given(*_ELEMENTS)
        if vectors and elements:
            raise SettingError(elements[0], f"cannot be given together with {vectors[0]}. Keep one form of the orbit.")
        if len(vectors) != 2 and self.altitude_km is None:
            raise ValueError("the orbit is incomplete. Give altitude_km, or both position_m and velocity_m_s.")
        position, velocity = self.state()
        lowest = (float(np.nan_to_num(evaluate(perigee_radius, position, velocity)[0])) - EARTH_RADIUS) / 1000
        if vectors and lowest <= 0:
            raise SettingError(
                "position_m" if np.linalg.norm(position) <= EARTH_RADIUS else "velocity_m_s",
                f"the orbit passes inside the Earth, at an altitude of {lowest:.0f} km. "
                "Give the position in metres from the Earth's centre, and the velocity in m/s.",
            )
        if self.altitude_km is not None and (lowest <= 0 or self.altitude_km <= 0):
            raise SettingError(
                "altitude_km",
                "the orbit passes inside the Earth. Give a positive altitude above 6378.137 km, "
                "with an eccentricity that keeps the perigee above ground.",
            )
        return self

    def state(self) -> tuple[Array, Array]:
        """Position and velocity at the epoch."""
        if self.altitude_km is None:
            return np.array(self.position_m, dtype=float), np.array(self.velocity_m_s, dtype=float)
        angles = [self.inclination_deg, self.raan_deg, self.argument_of_perigee_deg, self.argument_of_latitude_deg]
        axis = EARTH_RADIUS + 1000 * self.altitude_km
        state = evaluate(state_from_elements, [axis, self.eccentricity, *np.radians(angles)])
        return state[:3], state[3:]


class Atmosphere(Section):
    density_kg_m3: NotNegative
    corotating: bool = True
