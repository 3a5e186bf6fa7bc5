"""A pointing controller's stability margins, per axis and for each kind of its targets."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...models.actuators.channels import TORQUE_COMMAND
from ...models.core.arrays import Array, evaluate
from ...models.core.rotations import rotation_between, unit
from ...models.core.signals import NEVER
from ...models.environment.sunlight import sun_position
from ..cosimulation.system import Signal, System
from ..parts.keys import AXES
from ..parts.onboard.pointing import Pointing
from ..parts.onboard.targets import Target
from ..parts.signals import CONTROLLER, ESTIMATOR, PLANT, POINTING, RATE, SUNLIT
from ..scenario.scenarios import Scenario, located, settings_of
from ..scenario.settings import Settings, SystemSettings
from .api import differentiable_system
from .linearisation import KINKED, SMOOTH, Request, linearised
from .loci import Crossover, LoopChannel
from .model import LinearModel
from .slopes import is_ours

_SMALL_SIGNALS = {**SMOOTH, **dict.fromkeys(("max_torque", "max_speed", "max_rate", "range"), NEVER)}
_RANDOM = ("noise", "bias_walk", "max_error")
_SETTLING_S = 300  # for an estimator's gains
_ON_TARGET = math.radians(10)
_SLOW = 1e-3  # of the highest crossover: what is slower is the drift of the stored momentum, or of a bias
_FILTERS_PACE = 0.02  # rad/s: gains that settle over minutes, once held, made false poles of up to 0.007
_AT_THE_TURNING = 0.05  # relative to that rate
_NO_AUTHORITY = 1e-7
_MOST_SAMPLES = 120  # of the controller, in the common period


@dataclass(frozen=True, kw_only=True)
class Margins:
    """Of the loop that is opened at one axis of the commanded torque, with the others closed. None is no bound."""

    target: str  # its mode
    axis: str
    stable: bool  # an unstable loop has no margins
    gain_margin_db: float | None = None  # by which the gain may rise
    gain_margin_rad_s: float | None = None  # the frequency at which the loop then oscillates
    lower_gain_margin_db: float | None = None  # and by which it may fall
    phase_margin_deg: float | None = None
    crossover_rad_s: float | None = None
    delay_margin_s: float | None = None


@dataclass(frozen=True)
class Stability:
    """With the open loop's frequency response for each of the margins, or with the reason that there are none."""

    margins: list[Margins] = field(default_factory=list)
    responses: list[tuple[Array, Any]] = field(default_factory=list)
    unknown: str = ""


def margins(scenario: Scenario) -> list[Margins]:
    """The pointing controller's margins on its targets, for small errors, with all sampling and delays."""
    with located(scenario):
        if not has_margins(settings_of(scenario)):
            raise InputError("margins are those of a controller of the type pointing. For another, use `linearize`.")
        if (found := stability(scenario)).unknown:
            raise InputError(f"the margins are not known: {found.unknown}")
    return found.margins


def has_margins(settings: SystemSettings) -> bool:
    return isinstance(settings, Settings) and isinstance(settings.controller, Pointing)


def stability(scenario: Scenario) -> Stability:
    settings = settings_of(scenario)
    assert isinstance(settings, Settings) and isinstance(settings.controller, Pointing)
    found = Stability()
    try:
        for mode, index in {target.mode: at for at, target in enumerate(settings.controller.targets)}.items():
            model, turning, unrest = _on_target(scenario, settings, settings.controller.targets, index)
            assert model.step_s
            if np.linalg.matrix_rank(model.B.reshape(len(model.B), -1, 3).sum(axis=1), rtol=_NO_AUTHORITY) < 3:
                raise InputError("the actuators give no torque about one direction, as with coils or a failed channel.")
            for at, axis in enumerate(AXES):
                channel = LoopChannel(model.A, model.B[:, at::3], model.C[at::3], model.D[at::3, at::3], model.step_s)
                bare = Margins(target=mode, axis=axis, stable=False)
                found.margins.append(_margins_of(channel, turning, unrest, bool(settings.estimator), bare))
                found.responses.append(channel.response())
    except InputError as error:
        return Stability(unknown=str(error))
    unstable = {each.target for each in found.margins if not each.stable}
    kept = [Margins(target=m.target, axis=m.axis, stable=False) if m.target in unstable else m for m in found.margins]
    return replace(found, margins=kept)


def _on_target(
    scenario: Scenario, settings: Settings, targets: list[Target], index: int
) -> tuple[LinearModel, float, float]:
    """The closed loop from an addition to the command to the command, on one target.

    With it come the rate at which the body turns there, and how much of that it has gained since the start.
    """
    system = differentiable_system(scenario.changed({"initial": _attitude_on(targets[index], settings)}))[0]
    times = {"target_times": [0 if at <= index else NEVER for at in range(len(targets))]}
    for name in (CONTROLLER, POINTING):
        if "target_times" not in system.components[name].ports:
            raise InputError(f"{name} is your own, and cannot be put on a target. Use `linearize`.")
        system = system.with_values(name, times)
    estimated, clock = ESTIMATOR in system.components, settings.clock
    system = _without_offsets(system, settings, estimated)
    command = system.carrier(Signal(CONTROLLER, TORQUE_COMMAND))

    error, valid = Signal(POINTING, "error"), Signal(ESTIMATOR, "valid")
    watched = [error, RATE, *[valid] * (estimated and valid.port in system.components[ESTIMATOR].ports)]
    if targets[index].mode == "sun" and any(link.target == Signal(CONTROLLER, "sun_valid") for link in system.links):
        watched.append(system.carrier(SUNLIT))
    every = clock.ticks(system.components[CONTROLLER].period_s)
    request = Request(system, clock, 0, [command], [command], None, False, every, _SMALL_SIGNALS, watched)
    cause = ""
    for time in dict.fromkeys([min(_SETTLING_S, clock.end), 0, clock.end] if estimated else [0]):
        model, values = linearised(replace(request, at_s=time))
        if len(model.inputs) > 3 * _MOST_SAMPLES:
            raise InputError(f"the periods in the loop repeat only after {len(model.inputs) // 3} of the controller's.")
        if kinks := [warning for warning in model.warnings if warning.endswith(KINKED)]:
            cause = kinks[0]
        elif not values.get(valid, np.ones(1))[0]:
            cause = "the estimate is not valid on the target."
        elif values.get(system.carrier(SUNLIT), np.ones(1))[0] < 1:
            cause = "the orbit starts in eclipse, where the Sun sensor is no part of the loop. Start it in sunlight."
        elif values[error][0] >= _ON_TARGET:
            cause = "the spacecraft does not start or stay on its target. A plant of your own needs start values."
        else:
            plant = system.components[PLANT].values
            start = plant.get(f"{RATE.port}_start", plant.get(RATE.port, np.zeros(3)))
            unrest = 0.0 if estimated else float(np.linalg.norm(values[RATE] - start))
            return model, float(np.linalg.norm(values[RATE])), unrest
    raise InputError(cause)


def _without_offsets(system: System, settings: Settings, estimated: bool) -> System:
    """Noise and biases change no slope, but start a transient. An estimator may expect the biases, so it keeps them."""
    for name in settings.sensors:
        if (sensor := system.components.get(name)) and is_ours(sensor):
            keys = [key for key in (*_RANDOM, *["bias"] * (not estimated)) if key in sensor.values]
            system = system.with_values(name, {key: 0 * sensor.values[key] for key in keys})
    return system


def _attitude_on(target: Target, settings: Settings) -> dict[str, Any]:
    if target.mode == "nadir":
        return {"frame": "orbital", "quaternion": target.quaternion, "relative_rate_deg_s": [0, 0, 0]}
    if target.mode == "sun":
        sun = evaluate(sun_position, settings.orbit.date)
        return {"quaternion": evaluate(rotation_between, evaluate(unit, target.axis), evaluate(unit, sun)).tolist()}
    return {"quaternion": target.quaternion}


def _margins_of(channel: LoopChannel, turning: float, unrest: float, estimated: bool, bare: Margins) -> Margins:
    """Stored momentum stands still in space, and so is an undamped mode at the rate of a target that turns.

    No gain moves it, and the crossovers beside it bound nothing. Off an equilibrium, neither does what is as slow as
    the `unrest`.
    """
    phases, gains = (
        [each for each in found if abs(each.frequency - turning) > _AT_THE_TURNING * turning]
        for found in (channel.phase_margins(), channel.gain_margins())
    )
    fastest = max((each.frequency for each in phases), default=0)
    slow = min(_FILTERS_PACE, fastest / 3) if estimated else max(_SLOW * fastest, min(3 * unrest, fastest / 10))
    poles = [
        abs(pole)
        for pole in channel.growing_poles()
        if abs(pole) > slow and abs(complex(pole.real, abs(pole.imag) - turning)) > _AT_THE_TURNING * turning
    ]
    if poles and estimated and max(poles) < _FILTERS_PACE:
        raise InputError("with the estimator's gains held the loop has a slowly growing mode, but they change as fast.")
    if poles:
        return bare
    found = replace(bare, stable=True)
    if phases := [each for each in phases if each.frequency > slow]:
        least, delay = min(phases, key=_value), min(each.value / each.frequency for each in phases)
        found = replace(
            found, phase_margin_deg=math.degrees(least.value), crossover_rad_s=least.frequency, delay_margin_s=delay
        )
    if upper := min((each for each in gains if each.value > 1 and each.frequency > slow), key=_value, default=None):
        found = replace(found, gain_margin_db=20 * math.log10(upper.value), gain_margin_rad_s=upper.frequency)
    if lower := max((each for each in gains if 1e-3 < each.value < 1), key=_value, default=None):
        found = replace(found, lower_gain_margin_db=-20 * math.log10(lower.value))
    return found


def _value(crossing: Crossover) -> float:
    return crossing.value
