"""The optimal-control problem as an NLP, by collocation: its variables, constraints and costs, with no numbers yet.

The terminal error and any excess over a limit on the state are variables with a high price per unit. So the problem
always has a solution, which is on target and within the limits where it can be, and else the closest.
"""

import itertools
from collections.abc import Collection

import numpy as np
from scipy import sparse

from ...models.core.arrays import Array
from .costs import peak_scale, peak_worth
from .dynamics import dynamics_of
from .limits import limits_of, norm_term, square_term, stretched_term, terminal_term
from .mesh import Mesh
from .motion import QUATERNION, STATE_SIZE
from .nlp import Matrix, Program, TermRows
from .problem import Problem
from .profiles import ControlProfile, FourierProfile

TORQUE_LIMITS = "torque limits"
_SAMPLES = 1600, 20, 64  # of a series' limits: in all, and the fewest and the most per period of the highest harmonic
_ROUGH_SAMPLES, _FUEL_SAMPLES = 8, 24  # per period


class Transcription:
    """`form` is any profile of the wanted form. The limits of the names in `without` are left out.

    A `rough` one holds its limits at fewer points. For `closing` it has no cost and no slack, and asks for unit
    quaternions at the mesh's edges, where Gauss collocation keeps their length exactly.
    """

    def __init__(
        self,
        problem: Problem,
        form: ControlProfile,
        mesh: Mesh,
        *,
        without: Collection[str] = (),
        rough: bool = False,
        closing: bool = False,
        checks: Array | None = None,
    ) -> None:
        self._problem, self.form, self.mesh, self.without = problem, form, mesh, frozenset(without)
        manoeuvre, self.rough, self.closing = problem.manoeuvre, rough, closing
        objective, self.size = manoeuvre.objective, len(problem.start)
        self.free_time, self.own = bool(objective.time) and not closing, None if closing else manoeuvre.own_terms
        wanted = [each for each in limits_of(manoeuvre) if each.name not in without]
        self.limits = [each for each in wanted if not (closing and each.whole)]
        self.samples, self.usable = form.samples(int(np.clip(_SAMPLES[0] // (form.size // 2), *_SAMPLES[1:])))
        self.samples = form.samples(_ROUGH_SAMPLES)[0] if rough else self.samples
        self.fuel_samples = self.samples if rough else form.samples(_FUEL_SAMPLES)[0]
        ranges = [each for each in (manoeuvre.impulse_range, manoeuvre.final_impulse_range) if each is not None]
        self.storing = [c for c in manoeuvre.able if any(np.isfinite(each[:, c]).any() for each in ranges)]
        equal = np.linspace(0, 1, mesh.intervals * max(mesh.degree * (2 - rough), 2) + 1)[1:]
        self.checks = equal if checks is None else checks  # where the limits on the state hold
        sizes = {
            "states": len(mesh.nodes) * self.size,
            "coefficients": form.size * problem.mix.shape[1],
            "impulses": form.size * len(self.storing) * bool(form.segments),
            "stretch": self.free_time,
            "peak": bool(objective.peak) and not closing,
            "magnitudes": len(self.fuel_samples) * len(manoeuvre.able) * (bool(objective.fuel) and not closing),
            "over": 6 * (not closing),
            "under": 6 * (not closing),
            "excess": bool(self.limits or self.storing or self.own) and not closing,
        }
        ends = np.cumsum(list(sizes.values()))
        self.places = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.width = int(ends[-1])
        self.program = Program(self.width, self._motion() | self._controls() | self._paths(), self._costs())

    # Each of these gives rows over the variables.

    def _of(self, name: str, matrix: Matrix | Array | None = None) -> Matrix:
        place = self.places[name]
        own = sparse.csr_array(sparse.eye_array(place.stop - place.start) if matrix is None else matrix)
        return sparse.csr_array((own.data, own.indices + place.start, own.indptr), shape=(own.shape[0], self.width))

    def _each(self, name: str, count: int) -> Matrix:
        """One variable, or zero if there is none, so many times."""
        return self._of(name, np.ones((count, self.places[name].stop - self.places[name].start)))

    def _states(self, fractions: Array, size: int | None = None) -> Matrix:
        scales = np.diag(self._problem.state_scales)[:size]
        return self._of("states", _kron(self.mesh.interpolation(fractions), scales))

    def _channels(self, fractions: Array, rows: Array) -> Matrix:
        """`rows` times the channels."""
        return self._of("coefficients", _kron(self.form.terms(fractions), rows @ self._problem.mix))

    def _arguments(self, count: int, *parts: Matrix) -> Matrix:
        """Point by point: its rows of each part, and the stretch."""
        parts = *parts, self._each("stretch", count)
        firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
        order = np.hstack([np.arange(*ends).reshape(count, -1) for ends in itertools.pairwise(firsts)])
        return sparse.csr_array(sparse.vstack(parts, format="csr")[order.ravel()])

    def _whole(self, fractions: Array) -> Matrix:
        channels = self._channels(fractions, np.eye(len(self._problem.mix)))
        return self._arguments(len(fractions), self._states(fractions), channels)

    def _motion(self) -> dict[str, TermRows]:
        manoeuvre, points = self._problem.manoeuvre, self.mesh.points
        change = self._of("states", _kron(self.mesh.interpolation(points, slope=True), np.eye(self.size)))
        given = self._arguments(len(points), self._states(points), self._channels(points, manoeuvre.axes))
        slack = None if self.closing else self._of("under") - self._of("over")
        rows = {
            "dynamics": TermRows(change, dynamics_of(manoeuvre).term(self.free_time), given),
            "target": TermRows(slack, terminal_term(), self._arguments(1, self._states(np.ones(1), STATE_SIZE))),
        }
        if self.closing:
            rows["norm"] = TermRows(None, norm_term(), self._states(self.mesh.edges[1:], QUATERNION.stop))
        return rows

    def _controls(self) -> dict[str, TermRows]:
        problem, manoeuvre, rows = self._problem, self._problem.manoeuvre, {}
        if manoeuvre.limited and TORQUE_LIMITS not in self.without:
            shares = np.eye(len(problem.mix))[manoeuvre.limited] / manoeuvre.max_torque[manoeuvre.limited, None]
            rows[TORQUE_LIMITS] = TermRows(self._channels(self.samples, shares))
        sizes = np.diag(1 / problem.channel_scales)
        bounded = {"magnitudes": (self.fuel_samples, sizes[manoeuvre.able])}
        bounded["peak"] = self.samples, np.diag(peak_worth(manoeuvre) / peak_scale(problem))[manoeuvre.able]
        for name, (fractions, scaled) in bounded.items():
            if self.places[name].stop > self.places[name].start:
                values = self._channels(fractions, scaled)
                bound = self._each(name, values.shape[0]) if name == "peak" else self._of(name)
                rows[name] = TermRows(sparse.csr_array(sparse.vstack([bound - values, bound + values])))
        return rows | self._impulses(sizes[self.storing]) if self.storing else rows

    def _impulses(self, scaled: Array) -> dict[str, TermRows]:
        """Those of the `storing` channels over a duration of 1, at each sample's end."""
        if isinstance(self.form, FourierProfile):
            sums = self._of("coefficients", _kron(self.form.integrals(self.samples), scaled @ self._problem.mix))
            rows = {}
        else:
            sums, steps = self._of("impulses"), np.eye(self.form.size) - np.eye(self.form.size, k=-1)
            unstretched = _kron(self._channels(self.samples, scaled), np.eye(2, 1))
            changes = self._of("impulses", _kron(steps, np.eye(len(scaled))))
            rows = {"sums": TermRows(changes, stretched_term(), unstretched)}
        given, excess = self._arguments(sums.shape[0], sums), self._each("excess", sums.shape[0])
        return rows | {name: TermRows(-excess, stretched_term(), given) for name in ("most impulse", "least impulse")}

    def _paths(self) -> dict[str, TermRows]:
        rows = {}
        for limit in self.limits:
            count = len(checks := self.checks[limit.when])
            given = self._whole(checks) if limit.whole else self._arguments(count, self._states(checks, STATE_SIZE))
            rows[limit.name] = TermRows(-self._each("excess", count), limit.term, given)
        return rows

    def _costs(self) -> dict[str, TermRows]:
        if self.closing:
            return {}
        count = self.form.size * self._problem.mix.shape[1]
        rows = {"effort": TermRows(None, square_term(), self._arguments(count, self._of("coefficients")))}
        if count := (magnitudes := self._of("magnitudes")).shape[0]:
            rows["fuel"] = TermRows(None, stretched_term(), self._arguments(count, magnitudes))
        if self.own:
            rows["running cost"] = TermRows(None, self.own.running_cost, self._whole(self.mesh.points))
            rows["final cost"] = TermRows(None, self.own.final_cost, self._whole(np.ones(1)))
        return rows


def _kron(first: Matrix | Array, second: Array) -> Matrix:
    return sparse.csr_array(sparse.kron(sparse.coo_array(first), sparse.coo_array(second), format="csr"))
