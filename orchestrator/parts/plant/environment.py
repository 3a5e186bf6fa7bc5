"""The orbit, the atmosphere and the magnetic field."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from ....models.core.arrays import Array, evaluate
from ....models.core.constants import EARTH_RADIUS, EARTH_ZONALS
from ....models.core.time import DEFAULT_EPOCH, seconds_since_j2000
from ....models.environment.atmosphere import MODERATE_AP, MODERATE_F107
from ....models.environment.geomagnetism import HIGHEST_DEGREE
from ....models.environment.orbit import perigee_radius, state_from_elements
from ....telemetry.tle import STALE_AFTER, Tle, nearest, parse_tles, read_tles
from ....units import KILOMETRE
from ..keys import Choices, Count, Keys, NotNegative, Number, OneOrMore, Positive, SettingError, Vector, under

_ELEMENTS = (
    "altitude_km",
    "inclination_deg",
    "raan_deg",
    "argument_of_latitude_deg",
    "eccentricity",
    "argument_of_perigee_deg",
)
_VECTORS = ("position_m", "velocity_m_s")
_SGP4_DEGREE = 4  # of its zonal harmonics


def _utc(value: Any) -> datetime:
    try:
        time = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).removesuffix("UTC").strip())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{value!r} is not a date. Write it as 2025-01-01T00:00:00Z.") from None


class OrbitKeys(Keys):
    """Elements, a state vector in TEME, or a TLE."""

    epoch: Annotated[datetime, BeforeValidator(_utc)] = DEFAULT_EPOCH
    altitude_km: Number | None = None
    inclination_deg: Annotated[NotNegative, Field(le=180)] = 0
    raan_deg: Number = 0
    argument_of_latitude_deg: Number = 0
    eccentricity: Annotated[NotNegative, Field(lt=1)] = 0
    argument_of_perigee_deg: Number = 0
    position_m: Vector | None = None
    velocity_m_s: Vector | None = None
    tle: OneOrMore[str] | None = None
    tle_file: str | None = None
    perturbations: Choices[Literal["zonal", "drag"]] = []
    zonal_degree: Annotated[Count, Field(ge=2, le=len(EARTH_ZONALS) + 1)] = len(EARTH_ZONALS) + 1

    _element_set: Tle | None = None

    @property
    def element_set(self) -> Tle | None:
        """The TLE that the orbit follows."""
        return self._element_set

    @property
    def date(self) -> float:
        """The epoch in seconds since J2000."""
        return seconds_since_j2000(self.epoch)

    @model_validator(mode="after")
    def _one_whole_form(self, info: ValidationInfo) -> Self:
        if not self.given("tle", "tle_file"):
            self._check_state()
        elif not self._element_set:  # Pydantic runs this again on an orbit that is already built
            self._take_element_set(Path((info.context or {}).get("folder", "")))
        return self

    def _take_element_set(self, folder: Path) -> None:
        self.at_most_one_of("tle", "tle_file")
        key = self.given("tle", "tle_file")[0]
        if others := self.given(*_ELEMENTS, *_VECTORS):
            raise SettingError(others[0], f"cannot be given together with {key}. Keep one form of the orbit.")
        if self.perturbations:
            raise SettingError("perturbations", "a TLE's orbit follows SGP4, which has its own. Remove this key.")
        with under(key):
            history = read_tles(folder / self.tle_file) if self.tle_file else parse_tles("\n".join(self.tle or []))
        if not self.given("epoch"):
            object.__setattr__(self, "epoch", history[-1].epoch)  # a default, though the section is frozen
        self._element_set = nearest(history, self.epoch)
        with under("epoch" if self.given("epoch") else key):
            self.state()

    def _check_state(self) -> None:
        vectors, elements = self.given(*_VECTORS), self.given(*_ELEMENTS)
        if vectors and elements:
            raise SettingError(elements[0], f"cannot be given together with {vectors[0]}. Keep one form of the orbit.")
        if len(vectors) != 2 and self.altitude_km is None:
            raise ValueError("the orbit is incomplete. Give altitude_km, or both position_m and velocity_m_s, or tle.")
        position, velocity = self.state()
        lowest = (float(np.nan_to_num(evaluate(perigee_radius, position, velocity)[0])) - EARTH_RADIUS) / KILOMETRE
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

    def state(self) -> tuple[Array, Array]:
        """Position and velocity at the epoch."""
        if self.element_set:
            return self.element_set.states(self.date)
        if self.altitude_km is None:
            return np.array(self.position_m, dtype=float), np.array(self.velocity_m_s, dtype=float)
        angles = [self.inclination_deg, self.raan_deg, self.argument_of_perigee_deg, self.argument_of_latitude_deg]
        axis = EARTH_RADIUS + KILOMETRE * self.altitude_km
        state = evaluate(state_from_elements, [axis, self.eccentricity, *np.radians(angles)])
        return state[:3], state[3:]

    def zonals(self) -> list[float]:
        """J2 to J6, with zero for those that do not act. With a TLE, they act between SGP4's samples."""
        degree = _SGP4_DEGREE if self.element_set else self.zonal_degree if "zonal" in self.perturbations else 0
        return [zonal if n <= degree else 0.0 for n, zonal in enumerate(EARTH_ZONALS, start=2)]

    def warnings(self) -> list[str]:
        found = []
        if self.given("zonal_degree") and "zonal" not in self.perturbations:
            found.append("orbit.zonal_degree has no effect, since orbit.perturbations lacks zonal.")
        if self.element_set and (age := abs(self.epoch - self.element_set.epoch)) > STALE_AFTER:
            found.append(
                f"The TLE is stale: its epoch, {self.element_set.epoch:%Y-%m-%d}, is {age.days} days from "
                "orbit.epoch. In low orbit, SGP4 drifts by kilometres a day."
            )
        return found


_LARGEST_FLUX_DEFICIT = 260  # over a grid of places and days, the density is first lost at 280
SolarFlux = Annotated[Positive, Field(ge=50, le=400)]  # in solar flux units; far outside, NRLMSISE-00 breaks down


class Atmosphere(Keys):
    """A constant density, or else NRLMSISE-00."""

    density_kg_m3: NotNegative | None = None
    f107: SolarFlux | None = None
    f107_mean: SolarFlux | None = None
    ap: Annotated[NotNegative, Field(le=400)] = MODERATE_AP
    corotating: bool = True

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        for key in ("f107", "f107_mean", "ap"):
            self.at_most_one_of("density_kg_m3", key)
        if self.f107 and self.f107_mean and self.f107_mean - self.f107 > _LARGEST_FLUX_DEFICIT:
            raise SettingError(
                "f107",
                f"{self.f107:g} is so far below f107_mean that NRLMSISE-00 gives no density over parts of the Earth. "
                f"Give indices of one period, at most {_LARGEST_FLUX_DEFICIT} apart.",
            )
        return self

    def in_effect(self, key: str) -> Any:
        return self.space_weather().get(key) if self.density_kg_m3 is None else super().in_effect(key)

    def space_weather(self) -> dict[str, float]:
        """NRLMSISE-00's indices. One flux that is given stands for both."""
        daily = self.f107 or self.f107_mean or MODERATE_F107
        return {"f107": daily, "f107_mean": self.f107_mean or daily, "ap": self.ap}


Degree = Annotated[Count, Field(ge=1, le=HIGHEST_DEGREE)]


class MagneticField(Keys):
    """IGRF-14, up to a degree."""

    degree: Degree = HIGHEST_DEGREE
