"""In words: why a fit is not to be relied on, what casts doubt on it, and what it assumed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...units import DEGREE, NANOTESLA
from .fit import SAME_ANGLE, Found
from .gyro_motion import GyroMotion
from .history import in_tracker_axes
from .instruments import (
    CLOCK,
    FIELD_ERROR,
    FittedMagnetometer,
    FittedSunSensor,
    Instrument,
    RateGyro,
    StarTracker,
    SunCell,
)
from .motion import ArcFit, Flag
from .mountings import FREE, GIVEN, PARALLEL, kind_of
from .parts import Record, numbered
from .path import ATTITUDE, rotations
from .slews import shows_a_slew

LARGEST_SIGMA = np.radians(10)  # RMS, of an attitude that counts as known
_LARGEST_RESIDUAL = 0.1  # of the field
_LARGEST_EXCESS, _MODEL_ERROR = 2.5, 300e-9  # times the noise that the magnitude shows, or than IGRF's own error in T
_MANY_REJECTED, _TOO_MANY_REJECTED = 0.02, 0.25
_WORST_NOISE = {StarTracker: np.radians(2), FittedSunSensor: np.radians(15), SunCell: 0.22, FittedMagnetometer: 5e-6}
_LOOSE_ANGLE, _LOOSE_SHARE = np.radians(3), 0.05
_LARGEST_BIAS = 15 * DEGREE  # rad/s; data sheets allow up to 10
_LARGEST_GYRO_DRIFT, _DRIFT_OF_THE_SPIN = 0.03 * DEGREE, 0.01  # rad/s; SUCHAI-3's is 0.003 of its spin
_LARGEST_FIELD_DRIFT = 1800e-9  # T, which is 3°; SUCHAI-3's is under 1000 nT
_LARGEST_FIELD_ERROR = 1000e-9  # T, of the inertial field alone: three times IGRF's error in a storm
_SLOW = 300.0  # s, over which a wrong field is about steady
_SETTLES = "A Sun cell (--sun-cell), a Sun vector or a star tracker would settle it, and so might a longer arc"
_ADVICE = {
    "kinematic": "Check the gyro's unit, the order and signs of its axes, the orbit, and that all sensors share a "
    "clock. Then try --fit-clock, --fit-gyro-clock or --fit-gyro-scale.",
    "controlled": "This model needs a spacecraft that holds its attitude. Check the orbit and the clock, and cut out "
    "slews with --start and --end.",
    "rigid": "Any wheel or coil that acts must be named, by --wheel or --coil. Check the orbit and the clock. Then try "
    "--model rigid, or --spin-deg-s and --inertia-kg-m2.",
}


@dataclass(frozen=True)
class Judgement:
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...]
    inertia_determined: bool
    misfit: bool  # the model or the solver has failed


def judged(record: Record, found: Found, fit: ArcFit) -> Judgement:
    judge = _Judge(record, found, fit)
    misfit = judge.misfit() or judge.implausibility() or judge.unsolved()
    failure = misfit or judge.ambiguity() or judge.vagueness()
    inertia = judge.inertia(bool(failure))
    warnings = [*judge.gaps(), *([] if failure else judge.doubts()), *inertia]
    determined = "inertia_ratio" in fit.motion.parameters and not failure and not inertia
    return Judgement((failure,) * bool(failure), tuple(warnings), tuple(judge.assumptions()), determined, bool(misfit))


@dataclass(frozen=True)
class _Judge:
    record: Record
    found: Found
    fit: ArcFit

    @property
    def _advice(self) -> str:
        return _ADVICE.get(self.fit.model, _ADVICE["rigid"])

    def misfit(self) -> str:
        motion, noise = self.fit.motion, self.record.noises[0]
        field, residual = np.median(np.linalg.norm(motion.fitted_field, axis=1)), motion.residual_rms
        hypothesis = self.found.best.hypothesis
        smear = hypothesis.level("mag_jitter") * hypothesis.spin * field / 3**0.5  # which the magnitude does not show
        if residual > min(
            _LARGEST_RESIDUAL * field + smear, _LARGEST_EXCESS * np.hypot(max(noise, _MODEL_ERROR), smear)
        ):
            cause = (
                f"the residual is {residual / NANOTESLA:.0f} nT, in a field of {field / NANOTESLA:.0f} nT whose "
                f"magnitude is matched to {noise / NANOTESLA:.0f} nT."
            )
        elif motion.rejected_share > _TOO_MANY_REJECTED:
            cause = f"{motion.rejected_share:.0%} of the samples are far from it."
        elif (share := self._misdirected_share()) > max(_MANY_REJECTED, motion.rejected_share / 2):
            cause = f"{share:.0%} of the samples have the right strength but point elsewhere."
        elif self.fit.model == "controlled" and self._slews():
            fix = "Use --model kinematic" if self.record.telemetry.gyro else "Give a gyro or a star tracker"
            return (
                "The model does not fit: the spacecraft slews. Do not rely on the attitude. "
                f"{fix}, or cut the slews out with --start and --end."
            )
        elif odd := [each.name for each in hypothesis.instruments[1:] if self._disagrees(each)]:
            return (
                f"The model does not fit: {', '.join(odd)} and the other sensors "
                "disagree. Do not rely on the attitude. "
                "Check the columns, their order and signs, the axis and the clock, or leave that sensor out."
            )
        else:
            return ""
        return self._does_not_fit(cause)

    def _slews(self) -> bool:
        best = self.found.best
        return best.hypothesis.motions[0].robust and shows_a_slew(best, (RateGyro,))

    def _does_not_fit(self, cause: str) -> str:
        return f"The model does not fit: {cause} Do not rely on the attitude or its standard deviations. {self._advice}"

    def implausibility(self) -> str:
        """The drifts are free enough to fit wrong data too, but they then take sizes that no sound hardware has."""
        hypothesis, options = self.found.best.hypothesis, self.record.options
        constants, sees_the_sky = hypothesis.trial.constants, bool(self.record.telemetry.trackers)
        drift = self._field_swing
        if (drift > _LARGEST_FIELD_DRIFT or self._swing(FIELD_ERROR) > _LARGEST_FIELD_ERROR) and not sees_the_sky:
            return self._does_not_fit(
                f"the field is off by {drift / NANOTESLA:.0f} nT that change slowly. Are the times in UTC?"
            )
        if (bias := np.abs(constants.get("gyro_bias", 0)).max()) > _LARGEST_BIAS and options.gyro_bias_deg_s is None:
            return self._does_not_fit(
                f"it needs a gyro bias of {np.degrees(bias):.0f} °/s. If that is so, give --gyro-bias-deg-s."
            )
        for number, (gyro, series) in enumerate(
            zip(self.record.gyro_records, self.record.telemetry.gyros, strict=True)
        ):
            drift = self._swing(numbered("gyro", number + 1) + "_drift")
            if drift > max(_LARGEST_GYRO_DRIFT, gyro.noise) + _DRIFT_OF_THE_SPIN * gyro.spin:
                return self._does_not_fit(f"the bias of {series.name} would drift by {np.degrees(drift):.2g} °/s.")
        if self.found.mirrored:
            return (
                "The field fits far better with its sign reversed: the magnetometer's axes seem to be left-handed. Do "
                "not rely on the attitude. Check the order and the signs of its columns, and of any gyro's."
            )
        if abs(constants[CLOCK].item()) > 0.98 * (reach := self.record.environment.reach):
            return self._does_not_fit(
                f"the clock is over {reach:.0f} s off. Are the times UTC, and does the orbit reach 600 s beyond them?"
            )
        return ""

    @cached_property
    def _field_swing(self) -> float:
        """With the part of the offset's drift that is slow in inertial axes. The rest can only be the sensor's own."""
        trial, slow = self.found.best.hypothesis.trial, 0.0
        if (drift := trial.states.get("mag_drift")) is not None:
            inertial_from_sensor = rotations(trial.states[ATTITUDE]) * rotations(trial.constants["mag_mounting"]).inv()
            nodes = max(1, round(_SLOW * len(trial.nodes) / np.ptp(trial.nodes)))
            steady = uniform_filter1d(inertial_from_sensor.apply(drift - drift.mean(axis=0)), nodes, axis=0)
            slow = np.sqrt(np.mean(steady**2))
        return float(np.hypot(slow, self._swing(FIELD_ERROR)))

    def _swing(self, drift: str) -> float:
        """The RMS of a component of a drift, about its mean."""
        states = self.found.best.hypothesis.trial.states
        return float(np.sqrt(states[drift].var(axis=0).mean())) if drift in states else 0.0

    def _disagrees(self, instrument: Instrument) -> bool:
        hypothesis, key = self.found.best.hypothesis, instrument.key
        if isinstance(instrument, SunCell):  # in the shade it has only noise, whose scale means nothing
            facing = rotations(hypothesis.states(instrument.times)).apply(instrument.axis)
            cosines = np.sum(facing * instrument.environment.sun(instrument.times)[0], axis=1)
            if np.quantile(cosines, 0.95) < 0.5:
                return False
        rejected = self.fit.motion.diagnostics[f"{key}_points_rejected"] / len(instrument.times)
        noise = np.hypot(
            hypothesis.level(f"{key}_noise"),
            hypothesis.level(f"{key}_drift") * (not isinstance(instrument, FittedMagnetometer)),
        )
        return bool(noise > _WORST_NOISE.get(type(instrument), np.inf) or rejected > 2 * _TOO_MANY_REJECTED)

    def _misdirected_share(self) -> float:
        """Runs of rejected samples that speak against the attitude. A disturbed sensor has a wrong strength too."""
        motion = self.fit.motion
        rejected = motion.flags == Flag.REJECTED
        excess = np.linalg.norm(motion.measured_field, axis=1) - np.linalg.norm(motion.fitted_field, axis=1)
        misdirected = rejected & np.roll(rejected, 1) & (np.abs(excess) < 3 * motion.residual_rms)
        return float(np.mean(misdirected[motion.flags != Flag.EXTRAPOLATED]))

    def unsolved(self) -> str:
        if self.fit.motion.converged:
            return ""
        return (
            "The solver is stuck short of a minimum. Do not rely on the attitude or its standard deviations. "
            f"Give what is known, such as --mounting or --scenario, or another sensor. {self._advice}"
        )

    def ambiguity(self) -> str:
        beyond = np.degrees(max(SAME_ANGLE, 3 * self.fit.motion.attitude_sigma_rms))
        ours = self.found.best.hypothesis
        fix, spin = _SETTLES + ", or --attitude.", np.degrees(np.linalg.norm(self.fit.motion.rate_body[0]))
        aliases = [each for each in self.fit.rivals if abs(each.spin_deg_s - spin) > 0.2 * spin + 0.1]
        aliases *= self.fit.model != "kinematic"
        if not (rivals := [each for each in self.fit.rivals if each.attitude_difference_deg > beyond] or aliases):
            return ""
        other = rivals[0]
        if ours.mounting not in ("", PARALLEL, GIVEN):
            fix = "The magnetometer's mounting is open: give --mounting, or an arc with slews about two axes."
        elif other in aliases:
            fix = f"It spins at {other.spin_deg_s:.3g} °/s against {spin:.3g}. Give --spin-deg-s, or denser samples."
        return (
            f"The attitude is ambiguous: another, {other.attitude_difference_deg:.0f}° away, fits about as well. {fix}"
        )

    def vagueness(self) -> str:
        motion = self.fit.motion
        if motion.attitude_sigma_rms <= LARGEST_SIGMA:
            return ""
        lead = f"The attitude is unknown to {np.degrees(motion.attitude_sigma_rms):.0f}° RMS."
        if (mounting := motion.parameters.get("mounting_rad")) and np.linalg.norm(mounting.sigma) > LARGEST_SIGMA / 2:
            return (
                f"{lead} The mounting is poorly determined: without slews about two axes it cannot be told from the "
                "initial attitude. Give --mounting."
            )
        return f"{lead} A rotation about the field shows only as the field's direction changes. {_SETTLES}."

    def inertia(self, failed: bool) -> list[str]:
        parameters = self.fit.motion.parameters
        if not (ratio := parameters.get("inertia_ratio")):
            return []
        shape = parameters.get("inertia_kg_m2") or parameters["inertia_over_trace"]
        loose = ratio.sigma > _LOOSE_SHARE * ratio.value or shape.sigma.max() > _LOOSE_SHARE * shape.value.max()
        if failed:
            cause = "the fit has failed"
        elif others := [each.inertia_ratio for each in self.fit.rivals]:
            cause = f"{', '.join(f'{each:.3g}' for each in others)} fit{'s' * (len(others) == 1)} about as well"
        elif loose or not self.found.shows_inertia:
            cause = "it shows in nutation and under the gravity gradient, which a steady spin or a short arc hides"
        else:
            return []
        return [f"The inertia is undetermined. Its ratio is {ratio.value:.3g} ± {ratio.sigma:.2g}, but {cause}."]

    def gaps(self) -> list[str]:
        motion, warnings = self.found.best.hypothesis.motions[0], []
        count = np.sum(self.fit.motion.flags == Flag.EXTRAPOLATED)
        if self.fit.model == "controlled" and count:
            return [
                f"The spacecraft slews, and on {count} rows only the field is seen, which hides a slew about itself. "
                f"They have flag {Flag.EXTRAPOLATED:d}: mind their standard deviations."
            ]
        if not isinstance(motion, GyroMotion):
            return []
        gyro, (first, last) = motion.record, self.record.span
        inside = (gyro.edges[:-1] >= first) & (gyro.edges[1:] <= last)
        if len(short := np.diff(gyro.edges)[inside & gyro.gap & ~gyro.long_gap]):
            warnings.append(
                f"The gyro's record has short gaps ({len(short)}, the longest {short.max():.0f} s). The rate is "
                "interpolated across them, and the attitude is held only loosely there."
            )
        if restarts := np.count_nonzero(inside & gyro.long_gap):
            warnings.append(
                f"The gyro's record has gaps too long to bridge ({restarts}). After each, the attitude starts afresh."
            )
        if count:
            warnings.append(
                f"{count} magnetometer samples lie in long gaps of the gyro's record or "
                "outside it, and are not fitted. "
                f"Their rows have flag {Flag.EXTRAPOLATED:d} and an extrapolated "
                "attitude: mind their standard deviations."
            )
        return warnings

    def doubts(self) -> list[str]:
        motion, hypothesis, warnings = self.fit.motion, self.found.best.hypothesis, []
        if (share := motion.rejected_share) > _MANY_REJECTED:
            warnings.append(f"{share:.0%} of the samples were rejected as outliers, and the residual leaves them out.")
        if self._field_swing > _LARGEST_FIELD_DRIFT:
            warnings.append(
                f"The field is {self._field_swing / NANOTESLA:.0f} nT off the star tracker's attitude, which is "
                "followed. Either the magnetometer is disturbed, or the tracker or its frame is wrong."
            )
        mounting = motion.parameters.get("mounting_rad")
        if mounting and hypothesis.mounting not in (GIVEN, FREE) and mounting.sigma.max() > DEGREE:
            warnings.append(
                f"The data cannot confirm the magnetometer's mounting, so its axes are assumed to be "
                f"{'parallel' if hypothesis.mounting == PARALLEL else 'at right angles'} to the gyro's. If they are "
                "not, the attitude of the gyro's axes is wrong by as much. --mounting states it."
            )
        fitted = motion.flags != Flag.EXTRAPOLATED
        if (share := np.mean(motion.attitude_sigma[fitted].max(axis=1) > _LOOSE_ANGLE)) > _LOOSE_SHARE:
            warnings.append(
                "The attitude is poorly determined, to worse than "
                f"{np.degrees(_LOOSE_ANGLE):.0f}°, on {share:.0%} of the "
                "fitted rows. A rotation about the field shows only as the field's direction changes."
            )
        matrix, offset = motion.parameters["mag_matrix"], motion.parameters["mag_offset_nT"]
        if matrix.sigma.max() > 0.015 or offset.sigma.max() > 1500:
            warnings.append(
                "The calibration is poorly determined, and rests partly on its prior. The field's strength and its "
                "direction in the sensor vary too little. Use it only if another arc gives the same."
            )
        if (clock := motion.parameters.get("clock_offset_s")) and not self.record.options.fit_clock:
            warnings.append(
                f"The stamps are off the orbit's clock, or the orbit is off along its track: {clock.value:.1f} ± "
                f"{clock.sigma:.1f} s are added to them, as by --fit-clock."
            )
        return warnings + self._hints()

    def _hints(self) -> list[str]:
        """Errors of the gyro that are beyond what is allowed for with no flag."""
        hypothesis, hints = self.found.best.hypothesis, []
        layout, covariance = self.found.best.linearised.problem.layout, self.found.best.linearised.normal.covariance
        for name, limit, error in (("scale", 0.012, "scale errors"), ("clock", 0.5, "a clock offset")):
            prior = hypothesis.priors.get(f"gyro_{name}")
            if prior and prior.spread:
                value, sigma = (
                    hypothesis.trial.constants[f"gyro_{name}"],
                    np.sqrt(np.diag(covariance))[layout.constants[f"gyro_{name}"]],
                )
                if np.any((np.abs(value) > limit) & (np.abs(value) > 6 * sigma)):
                    hints.append(
                        f"The gyro seems to have {error}. Try --fit-gyro-{name}, which frees and reports that."
                    )
        return hints

    def assumptions(self) -> list[str]:
        """What the user did not give, and the data may not have settled."""
        hypothesis, options, found = self.found.best.hypothesis, self.record.options, []
        body = "the gyro's" if self.record.telemetry.gyro else "the first magnetometer's"
        names = {each.key: each.name for each in hypothesis.instruments}
        names |= {f"gyro{number}": each.name for number, each in enumerate(self.record.telemetry.gyros[1:], 2)}
        for name, prior in hypothesis.priors.items():
            given = name == "mag_mounting" and options.mounting is not None
            if name.endswith("_mounting") and not prior.flat and not given:
                how = "parallel" if kind_of(prior) == PARALLEL else "at right angles"
                found.append(f"The axes of {names[name.removesuffix('_mounting')]} are {how} to {body}, to about 2°.")
        if in_tracker_axes(hypothesis):
            found.append(f"The body axes of the attitude are those of {names['tracker']}.")
        if sky := [each.name for each in hypothesis.instruments if isinstance(each, StarTracker | FittedSunSensor)]:
            found.append(f"The stamps of {', '.join(sky)} are within a few seconds of the magnetometer's clock.")
        if self.record.telemetry.gyro and options.gyro_bias_deg_s is None and options.gyro_bias_sigma_deg_s is None:
            found.append("A smaller gyro bias is likelier than a larger one.")
        if options.mag_matrix is None and options.calibration != "none":
            found.append("A magnetometer's scale is within some 5 % of 1.")
        if frame := getattr(hypothesis.motions[0], "frame", None):
            found.append(f"The spacecraft is nearly at rest, or spins steadily, in the {frame} frame.")
        return found
