"""The on-board navigator, run over a recorded series."""

from dataclasses import dataclass, field

from ...models.core.arrays import Array
from ...models.onboard.navigator import harmonic_navigator, navigator_parameters
from ...telemetry.records import Series
from ..least_squares import Mask
from ..replay import Replay

_OUTPUTS = ("estimated_position_inertial", "estimated_velocity_inertial", "field_orbital", "settled")


@dataclass(frozen=True)
class Track:
    """What the navigator gave at each sample, from that sample and those before it."""

    positions: Array = field(repr=False)  # (n, 3), TEME
    velocities: Array = field(repr=False)
    field_orbital: Array = field(repr=False)
    settled: Mask = field(repr=False)


def run_navigator(series: Series, period: float, inclination: float) -> Track:
    """Step `harmonic_navigator` from a cold start, once per sample. The prior is in s and rad."""
    parameters = navigator_parameters(period, inclination, series.dates[0])
    replay = Replay(harmonic_navigator(), parameters, _OUTPUTS, native=True)
    outputs = replay.run(series.dates - series.dates[0], {"field_sensor": series.values})
    return Track(outputs[:, :3], outputs[:, 3:6], outputs[:, 6:9], outputs[:, 9] > 0)
