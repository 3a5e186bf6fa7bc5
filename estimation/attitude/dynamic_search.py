"""A start for the dynamic models and for the controlled one: guesses from the spectrum, on a window that grows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from scipy.spatial.transform import Rotation

from ...models.core.arrays import Array, evaluate
from ...progress import Progress
from ..smoothing.unknowns import Prior
from .controlled_motion import ControlledMotion, Frame, frame_at
from .euler_motion import ACCELERATION, COARSE, SHAPE, TORQUES, EulerMotion, figure_axes, inertia
from .hypothesis import Hypothesis, descended
from .instruments import Instrument
from .path import ATTITUDE, RATE, quaternions, rotations
from .search import (
    Guessed,
    field_has_turned,
    fields,
    for_search,
    matching,
    reflected,
    reporting,
    rolled,
    survivors,
    windows,
    within,
)

FRAMES: tuple[Frame, ...] = get_args(Frame)
_FIRST_WINDOW, _GROWTH, _MOST_SAMPLES = 10, 1.6, 240  # field samples, and the factor from one window to the next
_STARTS, _NARROWING, _NARROWEST = 40, 0.5, 3  # hypotheses at first, the share that goes on, and the fewest
_TELLING_WINDOW = 30  # field samples; on fewer, the noise cannot be told from a fit that is not finished
_ITERATIONS, _ROUNDS, _MOST_KEPT = 6, 5, 6
FAST = 0.05  # rad/s, at which torques hardly move a spin's axis
_LONGEST_STRIDE = 60.0  # s
_FIELD_RATE = 0.002  # rad/s, at which the field turns along a low orbit
_SPECTRUM_SAMPLES = 40
_GOOD, _POOR = 1.25, 1.6  # the residual over the noise that the magnitude shows
_SAME_ANGLE, _SAME_SHARE = np.radians(5), 0.05
_SPIN_TOLERANCE = 0.3  # of a spin rate that the user gives
_COMMON_SPIN, _ALIAS_HANDICAP = np.radians(10), 12.0  # for each factor of e above it, if the samples cannot show it
_ROLLS = (-2.1, 2.1)


@dataclass(frozen=True)
class Hints:
    """What is known of the answer before the search."""

    spin: float | None = None  # rad/s
    inertia: Array | None = None  # (3, 3) in body axes, of any scale
    motion: Hypothesis | None = None  # from a gyro or a star tracker
    attitude: Rotation | None = None  # at the first sample


def search_dynamic(
    whole: Hypothesis,
    guesses: Sequence[Guessed],
    hints: Hints,
    progress: Progress,
    earlier: Sequence[Hypothesis] = (),
    rounds: int = _ROUNDS,
) -> list[Hypothesis]:
    """Distinct motions that fit the thinned arc, best first. `earlier` are those of another model.

    Rounds of new guesses go on until one fits as well as the magnitude does, or two have found the same fair one.
    """
    motion = whole.motions[0]
    assert isinstance(motion, EulerMotion)
    whole = replace(whole, motions=(replace(motion, angle_per_step=COARSE),))
    stages, random = _windows(whole.instruments, guesses[0]), np.random.default_rng(0)
    bases = [for_search(whole, guess) for guess in guesses]
    told = hints.spin or hints.motion
    nyquist = np.inf if told else np.pi / np.median(np.diff(whole.instruments[0].times))

    def finished(starts: Sequence[Hypothesis]) -> list[Hypothesis]:
        """On all the samples, with the torques' own priors."""
        own = {name: whole.priors.get(name) for name in TORQUES}
        starts = [replace(each.believing(**own), instruments=stages[-1]) for each in starts]
        return [descended(_handicapped(each, nyquist), _ITERATIONS, tunings=3) for each in starts]

    def of_this_model(other: Hypothesis) -> Hypothesis:
        trial = other.trial.having(**{name: held for name, held in motion.held.items() if name not in whole.priors})
        return replace(other, motions=whole.motions, trial=trial)

    found, bests = distinct(finished([of_this_model(each) for each in earlier]), _MOST_KEPT), list[Hypothesis]()
    for attempt in range(rounds):
        misfit = _misfit(found[0], guesses) if found else np.inf
        agreed = sum(_alike(found[0], best) for best in bests if found) >= 2 + (misfit > _POOR)
        if (earlier or attempt >= len(guesses)) and (misfit < _GOOD or agreed):
            break
        base = _narrowed(bases[attempt % len(bases)], small_torques=attempt // len(bases) % 2 == 0)
        starts = _guesses(replace(base, instruments=stages[-1]), hints, random, attempt % 3 == 2 and misfit > _POOR)
        grown = _grow(stages, starts, hints, nyquist, lambda _, done: progress("Searching for the motion", done))
        refined = distinct(finished(grown), _MOST_KEPT)
        bests, found = bests + refined[:1], distinct([*found, *refined], _MOST_KEPT)
    if found and rounds > 1 and not told and (aliases := _aliases(found[0], nyquist)):
        grown = _grow(stages[min(2, len(stages) - 1) :], [found[0], *aliases], hints, np.inf, lambda *_: None)
        found = distinct([*found, *finished([each for each in grown if not _alike(each, found[0])])], _MOST_KEPT)
    if found and "asymmetry" in whole.priors:
        (renamed,) = finished([_about_distinct_axis(found[0])])
        if renamed.score < found[0].score + 10:  # or else it needs the spin-up about the other axis
            found[0] = renamed
    return [replace(each, motions=(motion,)) for each in found]


def strongest_spin(sensor: Instrument, guess: Guessed, hints: Hints) -> float:
    """rad/s, by the hints or the spectrum."""
    if hints.motion:
        return hints.motion.spin
    sensor = sensor[:: _stride(sensor.times, guess.field(sensor), guess.search_noise)]
    return float(np.linalg.norm(_spins(sensor.times, guess.field(sensor), hints, np.random.default_rng(0), 1)))


def search_controlled(
    wholes: Sequence[Hypothesis], guesses: Sequence[Guessed], hints: Hints, progress: Progress
) -> list[Hypothesis]:
    """`wholes` has the model for some `FRAMES`. Each starts at rest in it, and the Sun's at the spectrum's spins."""
    stages, starts = _windows(wholes[0].instruments, guesses[0])[1:] or [wholes[0].instruments], []
    for whole in wholes:
        motion = whole.motions[0]
        assert isinstance(motion, ControlledMotion)
        for guess in guesses:
            base = replace(for_search(whole, guess), instruments=stages[0])
            sensor, (measured, field) = stages[0][0], fields(base)
            axes = rotations(frame_at(sensor.environment, motion.frame, sensor.times)[0])
            spins = _spins(sensor.times, measured, hints, np.random.default_rng(0), 2 * (motion.frame == "Sun"))
            for spin in [np.zeros(3), *spins]:
                turns = Rotation.from_rotvec(np.outer(sensor.times - sensor.times[0], spin))
                first = axes[0] * matching(axes.inv().apply(field), turns.apply(measured))
                starts += [_starting(base, each, spin) for each in (first, hints.attitude) if each is not None]
    found = starts
    for number in reporting(progress, "Searching for the motion", range(len(stages))):
        tunings = 2 * (len(stages[number][0].times) > _TELLING_WINDOW or number == len(stages) - 1)
        fits = [descended(replace(each, instruments=stages[number]), _ITERATIONS, tunings=tunings) for each in found]
        if not field_has_turned(stages[number][0], 1.5):
            turned = rolled(min(fits, key=lambda each: each.score), _ROLLS, together=True)
            fits += [descended(each, _ITERATIONS, tunings=tunings) for each in turned]
        elif (leader := min(fits, key=lambda each: each.score)).spin > FAST:
            fits.append(descended(reflected(leader), 2 * _ITERATIONS, tunings=tunings))
        found = survivors(fits, _MOST_KEPT, lambda one, other: one.motions == other.motions and _alike(one, other))
    return found


def _starting(base: Hypothesis, attitude: Rotation, rate: Array) -> Hypothesis:
    states = {ATTITUDE: quaternions(attitude)[None], RATE: rate[None]}
    return replace(base, trial=replace(base.values, nodes=base.instruments[0].times[:1], states=states))


def _handicapped(hypothesis: Hypothesis, nyquist: float) -> Hypothesis:
    spin = np.linalg.norm(hypothesis.trial.states[RATE][0])
    return replace(hypothesis, handicap=_ALIAS_HANDICAP * float(np.log(max(spin / _COMMON_SPIN, 1)) * (spin > nyquist)))


def _misfit(hypothesis: Hypothesis, guesses: Sequence[Guessed]) -> float:
    """The field's residual over the magnitude's. A motion that needs much process noise is no better than fair."""
    free = hypothesis.trial.levels[ACCELERATION] > 100 * hypothesis.levels[ACCELERATION].typical
    return max(hypothesis.residual / guesses[0].search_noise, _GOOD * free)


def tensor_of(constants: dict[str, Array]) -> Array:
    return evaluate(inertia, *(constants[name] for name in SHAPE)).reshape(3, 3)


def axes_of(tilt: Array) -> Array:
    return evaluate(figure_axes, tilt).reshape(3, 3)


def tilt_towards(axis: Array) -> Array:
    """The tilt that lays the first figure axis along this line."""
    return np.asarray(Rotation.align_vectors(axis * np.copysign(1, axis[0]), [1, 0, 0])[0].as_rotvec()[1:])


def shaped_like(tensor: Array) -> dict[str, Array]:
    """The constants of this inertia, whose first axis is that of the moment most unlike the other two."""
    moments, axes = np.linalg.eigh(tensor)
    tilt = tilt_towards(axes[:, 0 if moments[1] ** 2 > moments[0] * moments[2] else 2])
    seen = axes_of(tilt).T @ tensor @ axes_of(tilt)
    seen /= (seen[1, 1] + seen[2, 2]) / 2
    return {"tilt": tilt, "ratio": seen[0, :1], "asymmetry": np.array([seen[1, 1] - 1, seen[1, 2]])}


def _about_distinct_axis(hypothesis: Hypothesis) -> Hypothesis:
    """The same body, described from the axis that `shaped_like` puts first."""
    constants = dict(hypothesis.trial.constants)
    shaped = shaped_like(tensor := tensor_of(constants))
    old, new, scale = (
        axes_of(constants["tilt"]),
        axes_of(shaped["tilt"]),
        np.trace(tensor_of(shaped)) / np.trace(tensor),
    )
    arm = scale * new.T @ old @ np.append(constants["aero"], constants["side_aero"])
    shaped |= {"aero": arm[:1], "side_aero": arm[1:], "spin_up": constants["spin_up"] * (old[:, 0] @ new[:, 0])}
    shaped |= {name: scale * constants[name] for name in ("dipole", "wheel_gain", "coil_gain") if name in constants}
    return replace(hypothesis, trial=hypothesis.trial.having(**shaped))


def _windows(instruments: Sequence[Instrument], guess: Guessed) -> list[tuple[Instrument, ...]]:
    """Ever longer beginnings of the arc, thinned to what shows the motion."""
    sensor, *others = instruments
    sensor = sensor[:: _stride(sensor.times, guess.field(sensor), guess.search_noise)]
    steps = windows(len(sensor.times), 0, _FIRST_WINDOW, _GROWTH)
    return [within([sensor, *others], sensor.times[rows], _MOST_SAMPLES) for rows in steps]


def _stride(times: Array, field: Array, noise: float) -> int:
    """How many samples to advance at once, so that the field still swings by less than about 50°."""
    radius = np.median(np.linalg.norm(field - field.mean(axis=0), axis=1))
    longest = min(_LONGEST_STRIDE / np.median(np.diff(times)), len(times) / (4 * _FIRST_WINDOW))
    stride, before = 1, np.median(np.linalg.norm(np.diff(field, axis=0), axis=1))
    while 2 * stride <= longest:
        chord = np.median(np.linalg.norm(field[2 * stride :] - field[: -2 * stride], axis=1))
        if chord > 0.9 * radius or 5 * noise < chord < 1.4 * before:
            break
        stride, before = 2 * stride, chord
    return stride


def _narrowed(base: Hypothesis, *, small_torques: bool) -> Hypothesis:
    """On a short window, large torques would excuse a wrong motion. They are small on a large spacecraft."""
    factor, priors = 0.05 if small_torques else 3.0, base.priors
    narrow = {
        name: Prior(priors[name].mean, factor * np.asarray(priors[name].sigma)) for name in TORQUES if name in priors
    }
    return base.believing(**narrow)


def _guesses(base: Hypothesis, hints: Hints, random: np.random.Generator, aliased: bool) -> list[Hypothesis]:
    """Starts that match one of the first samples, with a rate near a line of the spectrum and any inertia."""
    times, (measured, field), starts = base.instruments[0].times, fields(base), []
    if known := hints.motion:
        state = known.states(times[:1])[0]
        base = replace(base, trial=base.trial.having(**known.trial.constants))
        spins = np.tile(state[4:], (_STARTS // 4, 1))
        starts = [_starting(base, rotations(state), state[4:])] * len(spins)
    else:
        spins = _spins(times, measured, hints, random, _STARTS, aliased)
        spread = (0.1 * np.linalg.norm(spins, axis=1) + _FIELD_RATE / 2) * random.lognormal(0, 0.5, _STARTS)
        rates = spins + spread[:, None] * random.normal(size=(_STARTS, 3))
        for rate, row in zip(rates, random.choice(3, _STARTS, p=[0.6, 0.2, 0.2]), strict=True):
            about = Rotation.from_rotvec(random.uniform(0, 2 * np.pi) * field[row] / np.linalg.norm(field[row]))
            matched = Rotation.align_vectors(field[row], measured[row] + 1e-20)[0]
            attitude = about * matched * Rotation.from_rotvec((times[0] - times[row]) * rate)
            starts.append(_starting(base, attitude if hints.attitude is None else hints.attitude, rate))
    for index, (start, spin) in enumerate(zip(starts, spins, strict=True)):
        any_axis = random.normal(size=3)
        axis = spin if index % 3 else any_axis if index % 2 else np.cross(spin, any_axis)  # the last is a flat spin
        ratio = np.exp(random.uniform(np.log(0.12), np.log(1.9), 1))
        shape = {"tilt": tilt_towards(axis + 1e-12), "ratio": ratio, "asymmetry": ratio * random.uniform(-0.3, 0.3, 2)}
        if hints.inertia is not None and index % 4:
            shape = shaped_like(hints.inertia)
        shape["asymmetry"] *= "asymmetry" in base.priors
        starts[index] = replace(start, trial=start.trial.having(**shape))
    return starts


def _spins(
    times: Array, field: Array, hints: Hints, random: np.random.Generator, count: int, aliased: bool = False
) -> Array:
    """Rates drawn by how strongly the field circles at them, in the first samples."""
    times, field = times[:_SPECTRUM_SAMPLES], field[:_SPECTRUM_SAMPLES]
    nyquist = np.pi / np.median(np.diff(times))
    limits: tuple[float, float] = (nyquist, 3 * nyquist) if aliased else (0, nyquist)
    if hints.spin is not None:
        limits = (1 - _SPIN_TOLERANCE) * hints.spin, (1 + _SPIN_TOLERANCE) * hints.spin
    frequencies = np.linspace(*limits, 600)[1:]
    lines = np.exp(-1j * np.outer(frequencies, times)) @ (field - field.mean(axis=0))
    axes = np.cross(lines.real, lines.imag)
    power = np.linalg.norm(axes, axis=1) + 1e-60
    drawn = random.choice(len(power), count, p=power**1.5 / np.sum(power**1.5))
    drawn[:1] = power.argmax()
    return np.asarray((axes * (frequencies / power)[:, None])[drawn])


def _grow(
    stages: Sequence[tuple[Instrument, ...]], starts: list[Hypothesis], hints: Hints, nyquist: float, progress: Progress
) -> list[Hypothesis]:
    """Fit each start on each window in turn. The worse drop out, and those that meet become one."""
    width, found = float(len(starts)), list[Hypothesis]()
    for number in reporting(progress, "", range(len(stages))):
        seen, telling = stages[number], len(stages[number][0].times) > _TELLING_WINDOW
        levels = found[0].trial.levels if found else {}
        starts = [replace(each, instruments=seen, trial=replace(each.trial, levels=levels)) for each in starts]
        found = [descended(_handicapped(each, nyquist), _ITERATIONS + 3 * (not number)) for each in starts]
        if hints.spin is not None:
            found = [each for each in found if abs(each.spin / hints.spin - 1) < 2 * _SPIN_TOLERANCE] or found
        width = max(width * _NARROWING, _NARROWEST)
        if not (found := distinct(found, round(width), patient=not telling)):
            break
        if telling:
            found[0] = min(found[0], descended(found[0], 3, tunings=2), key=lambda each: each.score)
        starts = found + (rolled(found[0], _ROLLS, together=True) if not field_has_turned(seen[0], 0.7) else [])
    return found


def _aliases(best: Hypothesis, nyquist: float) -> list[Hypothesis]:
    """Motions with the same angular momentum, and one revolution more or less about the first axis between samples."""
    constants, states = best.trial.constants, best.trial.states
    axis, aliases = axes_of(constants["tilt"])[:, 0], []
    spin = states[RATE][0] @ axis
    for change in (-2 * nyquist, 2 * nyquist):
        if 0.02 < (ratio := constants["ratio"].item() * spin / (spin + change)) < 2:
            alias = _starting(best, rotations(states[ATTITUDE][0]), states[RATE][0] + change * axis)
            aliases.append(replace(alias, trial=alias.trial.having(ratio=ratio, asymmetry=np.zeros(2))))
    return aliases


def distinct(found: Sequence[Hypothesis], most: int, *, patient: bool = False) -> list[Hypothesis]:
    return survivors(found, most, _alike, patient=patient)


def _alike(one: Hypothesis, other: Hypothesis) -> bool:
    rates, ratios = (
        [each.trial.states[RATE][0] for each in (one, other)],
        [each.trial.constants.get("ratio", 0) for each in (one, other)],
    )
    return bool(
        np.linalg.norm(rates[0] - rates[1]) < _SAME_SHARE * (np.linalg.norm(rates[0]) + _FIELD_RATE)
        and np.abs(ratios[0] - ratios[1]) < _SAME_SHARE
        and one.angle_from(other) < _SAME_ANGLE
    )
