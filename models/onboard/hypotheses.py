"""Multiple hypotheses, for a start from the magnetometer alone.

One field vector leaves the angle about it open. With no gyro, a filter that guesses it badly takes the turning of the
field along the orbit for a rate of the body, and can stay wrong for half an orbit. So further filters start at other
angles, and whichever has fitted the samples best leads.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca

from ..core.declaration import Model
from ..core.rotations import angle_between, multiply, quaternion_from_vector, unit
from ..sensors.measurement import VectorSample
from .estimator_ports import declare_state, keep
from .mekf import FilterState, chosen, correct
from .mekf_prediction import Forcing, predict

_OTHERS = 3
# A hypothesis's deficit is the sum of its normalised innovations since the start, minus that of the leader.
_MOST_PER_SAMPLE = 75
_BEATEN, _OUT = 50, 1e4
_AGREEING = math.radians(10)


@dataclass(frozen=True)
class FilterBank:
    """How the filters stood after the last step."""

    leader: FilterState
    overtaken: ca.SX  # 1 if the leader was another until now
    decided: ca.SX  # 1 if every other is beaten or agrees
    others: list[FilterState]
    deficits: ca.SX
    other_states: list[FilterState]
    deficit_state: ca.SX


def declare_hypotheses(m: Model, prior: FilterState, last: FilterState) -> FilterBank:
    """Declare the hypotheses beside the `last` estimate, and let the best of all lead."""
    scores = m.state("deficits", _OUT * ca.SX.ones(_OTHERS), doc="Misfit of each hypothesis", output=False)
    states = [declare_state(m, prior, f"hypothesis_{index + 1}") for index in range(_OTHERS)]
    best, leader, overtaken, others, deficits = ca.fmin(ca.mmin(scores), 0), last, ca.SX(0), [], []
    for other, score in zip(states, scores.nonzeros(), strict=True):
        wins = (best < 0) * (score == best) * ca.logic_not(overtaken)
        leader, overtaken = chosen(wins, other, leader), overtaken + wins
        others.append(chosen(wins, last, other))
        deficits.append(ca.if_else(wins, 0, score) - best)
    apart = ca.vertcat(*(angle_between(leader.q_inertial_from_body, other.q_inertial_from_body) for other in others))
    decided = ca.logic_all(ca.logic_or(apart < _AGREEING, ca.vertcat(*deficits) > _BEATEN))
    return FilterBank(leader, overtaken, decided, others, ca.vertcat(*deficits), states, scores)


def step_hypotheses(
    m: Model,
    bank: FilterBank,
    forcing: Forcing,
    field: VectorSample,
    leader: FilterState,
    fit: ca.SX,
    opening: ca.SX,
    closing: ca.SX,
) -> None:
    """Bring the others up to `leader`, which the field has corrected with the normalised innovation `fit`.

    The switch `opening` starts them beside a leader that has just started. `closing` puts them out until the next.
    """
    running, misfits = bank.deficits < _OUT, []
    for index, (state, last) in enumerate(zip(bank.other_states, bank.others, strict=True)):
        other, innovation = correct(predict(last, forcing, running[index]), field, running[index])
        rotation = quaternion_from_vector(2 * math.pi * (index + 1) / (_OTHERS + 1) * unit(field.inertial))
        rotated = replace(leader, q_inertial_from_body=multiply(rotation, leader.q_inertial_from_body))
        keep(m, state, chosen(opening, rotated, other))
        misfits.append(innovation.normalised)
    lost = ca.fmin(ca.vertcat(*misfits), _MOST_PER_SAMPLE) - ca.fmin(fit, _MOST_PER_SAMPLE)
    deficits = ca.if_else(running * ca.logic_not(closing), bank.deficits + lost, _OUT)
    m.update(bank.deficit_state, ca.if_else(opening, 0, deficits))
