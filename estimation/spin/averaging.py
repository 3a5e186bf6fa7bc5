"""The averaged motion of a spinning satellite, fitted to its full motion."""

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from ...models.core.arrays import Array, evaluate
from ...models.core.integration import runge_kutta_step
from ...models.core.rotations import rotate, unit
from ...models.spacecraft.spin import in_node_frame, momentum_and_nutation, momentum_drift, spin_after
from ..least_squares import solve

SLOWEST_SPIN = np.radians(0.8)  # below it, Bulanov and Sazonov found the averaged equations to fail for Foton-12
_LARGEST_ANGLE = np.radians(10)  # RMS, beyond which the two motions are said to disagree
_RUNGS = 12  # transverse rates that are tried as starts


@dataclass(frozen=True)
class FullMotion:
    """A solution of the full equations at evenly spaced dates. The body's x axis is its symmetry axis."""

    dates: Array = field(repr=False)  # (n,)
    q_inertial_from_body: Array = field(repr=False)  # (n, 4)
    rate_body: Array = field(repr=False)  # (n, 3)
    surroundings: Array = field(repr=False)  # (2 n - 1, 7): position, velocity and density, at the dates and midway
    inertia_ratio: float
    aerodynamic: float  # p, m/kg
    spin_acceleration: float  # rad/s²


@dataclass(frozen=True)
class Momentum:
    """The angular momentum in one of the two motions."""

    direction_inertial: Array = field(repr=False)  # (n, 3), unit vectors
    direction_node: Array = field(repr=False)  # the same along Z1, Z2 and Z3
    length: Array = field(repr=False)  # l, per unit of the transverse moment, in rad/s
    nutation: Array = field(repr=False)  # its angle from the symmetry axis


@dataclass(frozen=True)
class Averaging:
    """The full and the averaged motion, side by side."""

    motion: FullMotion
    full: Momentum
    averaged: Momentum
    axis_node: Array = field(repr=False)  # (n, 3), the full motion's symmetry axis along Z1, Z2 and Z3
    transverse_rate: float  # of the averaged motion, as fitted
    converged: bool

    @property
    def angles(self) -> Array:
        """Between the two directions of the momentum (n,)."""
        return _angles(self.full.direction_inertial, self.averaged.direction_inertial)

    @property
    def angle_rms(self) -> float:
        return float(np.sqrt(np.mean(self.angles**2)))

    @property
    def travel(self) -> float:
        """The farthest that the full motion's momentum turns from its start: what the averaged one has to follow."""
        return float(np.max(_angles(self.full.direction_inertial, self.full.direction_inertial[0])))

    @property
    def slowest_spin(self) -> float:
        return float(np.min(np.abs(self.motion.rate_body[:, 0])))

    @property
    def warnings(self) -> list[str]:
        warnings = [] if self.converged else ["The fit of the averaged motion did not converge."]
        if self.slowest_spin < SLOWEST_SPIN:
            warnings.append(
                f"The spin is as slow as {np.degrees(self.slowest_spin):.2f} °/s. Below "
                f"{np.degrees(SLOWEST_SPIN):.1f} °/s the averaged equations may not hold: judge them by the plots."
            )
        if self.angle_rms > _LARGEST_ANGLE:
            warnings.append(
                f"The averaged motion misses the full one by {np.degrees(self.angle_rms):.0f}° RMS, so do not rely on "
                "it. The precession is too slow against the orbit, or in resonance with it."
            )
        elif np.all(self.averaged.length > self.full.length) or np.all(self.averaged.length < self.full.length):
            warnings.append(
                "The fitted transverse rate makes up for a drift that averaging leaves out, and is not the full "
                "motion's. The averaged direction may be used, but its l and nutation angle are off."
            )
        return warnings


def fit_averaged(motion: FullMotion) -> Averaging:
    """Fit the momentum's first direction and the transverse rate, so that the two directions stay nearest."""
    ratio, (spin, *across) = motion.inertia_ratio, motion.rate_body.T
    transverse = np.hypot(*across)
    wanted = evaluate(_direction, motion.q_inertial_from_body, motion.rate_body, ratio)
    directions = _averaged_directions(motion, wanted[0])

    def problem(unknowns: Array) -> tuple[Array, Array]:
        values, jacobian = (np.array(matrix) for matrix in directions(unknowns))
        return values.reshape(-1, 3) - wanted, jacobian.reshape(-1, 3, 3)

    # The transverse rate sets how fast e drifts, so a wrong one can lose a revolution and end in a false minimum.
    ladder = np.linspace(0, 1.5 * transverse.max(), _RUNGS + 1)[1:]
    likeliest = min(ladder, key=lambda rate: np.sum(problem(np.array([0, 0, rate]))[0] ** 2))
    trials = [solve(problem, [0, 0, rate], tolerance=1e-5) for rate in (np.mean(transverse), likeliest)]
    found = min(trials, key=lambda trial: trial.residual_rms)
    fitted = abs(float(found.parameters[2]))
    linear = evaluate(spin_after, motion.dates[:, None] - motion.dates[0], spin[0], motion.spin_acceleration, 0)
    orbit = motion.surroundings[::2, :3], motion.surroundings[::2, 3:6]

    def momentum(direction: Array, spins: Array, transverse_rates: Array | float) -> Momentum:
        length, nutation = evaluate(momentum_and_nutation, spins, transverse_rates, ratio).T
        return Momentum(direction, evaluate(in_node_frame, direction, *orbit), length, nutation)

    return Averaging(
        motion,
        momentum(wanted, spin[:, None], transverse[:, None]),
        momentum(wanted + found.residuals, linear, fitted),
        evaluate(in_node_frame, evaluate(rotate, motion.q_inertial_from_body, [1, 0, 0]), *orbit),
        fitted,
        found.converged,
    )


def polar_and_azimuth(vectors_node: Array) -> tuple[Array, Array]:
    """The angles of vectors (n, 3) from Z2, and about Z2 from Z3 towards Z1."""
    z1, z2, z3 = vectors_node.T
    return np.arctan2(np.hypot(z1, z3), z2), np.arctan2(z1, z3)


def _direction(q: ca.SX, rate: ca.SX, inertia_ratio: ca.SX) -> ca.SX:
    return rotate(q, unit(ca.vertcat(inertia_ratio * rate[0], rate[1:])))


def _angles(first: Array, second: Array) -> Array:
    return np.asarray(np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.sum(first * second, axis=-1)))


def _averaged_directions(motion: FullMotion, near: Array) -> ca.Function:
    """From two offsets of the first direction across `near`, and the transverse rate, to e (3 n) and its Jacobian."""
    elapsed, steps = motion.dates - motion.dates[0], len(motion.dates) - 1
    direction, transverse = ca.SX.sym("direction", 3), ca.SX.sym("transverse")
    time, samples = ca.SX.sym("time"), ca.SX.sym("samples", 7, 3)

    def slope(fraction: float, state: ca.SX) -> ca.SX:
        spin = spin_after(time + fraction * elapsed[1], motion.rate_body[0, 0], motion.spin_acceleration, ca.SX(0))
        there = ca.vertsplit(samples[:, round(2 * fraction)], [0, 3, 6, 7])
        return momentum_drift(state, spin, transverse, motion.inertia_ratio, motion.aerodynamic, *there)

    after = unit(runge_kutta_step(slope, direction, elapsed[1]))
    flow = ca.Function("averaged_step", [direction, transverse, time, samples], [after]).mapaccum(steps)
    each_step = motion.surroundings[(2 * np.arange(steps)[:, None] + np.arange(3)).ravel()]

    unknowns = ca.MX.sym("unknowns", 3)
    first = unit(near + ca.DM(np.linalg.svd(near[None]).Vh[1:].T) @ unknowns[:2])
    path = ca.vec(ca.horzcat(first, flow(first, unknowns[2], elapsed[None, :-1], each_step.T)))
    return ca.Function("averaged_path", [unknowns], [path, ca.jtimes(path, unknowns, ca.DM.eye(3))])
