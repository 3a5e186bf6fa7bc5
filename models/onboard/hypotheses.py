"""Rival filters, for a start from the magnetometer alone.

One field vector leaves the angle about it open. With no gyro, a filter that guesses it badly takes the turning of the
field along the orbit for a rate of the body, and can stay wrong for half an orbit. So rivals start at other angles, and
whichever has fitted the samples best leads.
"""

import math
from dataclasses import dataclass, replace

import casadi as ca

from ..core.declaration import Model
from ..core.rotations import angle_between, multiply, quaternion_from_turn, unit
from .estimator_ports import Ports, declare_estimate, keep
from .mekf import FilterState, chosen, correct_with_vector, predict

_RIVALS = 3
# A rival's deficit is the sum of its normalised innovations since the start, less that of the leader.
_MOST_PER_SAMPLE = 75
_BEATEN, _OUT = 50, 1e4
_AGREEING = math.radians(10)


@dataclass(frozen=True)
class Contest:
    """How the filters stood after the last step."""

    leader: FilterState
    overtaken: ca.SX  # 1 if the leader was a rival until now
    decided: ca.SX  # 1 if every rival is beaten or agrees
    rivals: list[FilterState]
    deficits: ca.SX
    rival_states: list[FilterState]
    deficit_state: ca.SX


def declare_contest(m: Model, ports: Ports, last: FilterState) -> Contest:
    """Declare the rivals of the `last` estimate, and let the best of all lead."""
    scores = m.state("deficits", _OUT * ca.SX.ones(_RIVALS), doc="Misfit of each rival", output=False)
    states = [declare_estimate(m, ports, f"rival_{index + 1}") for index in range(_RIVALS)]
    best, leader, overtaken, rivals, deficits = ca.fmin(ca.mmin(scores), 0), last, ca.SX(0), [], []
    for rival, score in zip(states, scores.nonzeros(), strict=True):
        wins = (best < 0) * (score == best) * ca.logic_not(overtaken)
        leader, overtaken = chosen(wins, rival, leader), overtaken + wins
        rivals.append(chosen(wins, last, rival))
        deficits.append(ca.if_else(wins, 0, score) - best)
    apart = ca.vertcat(*(angle_between(leader.q_inertial_from_body, rival.q_inertial_from_body) for rival in rivals))
    decided = ca.logic_all(ca.logic_or(apart < _AGREEING, ca.vertcat(*deficits) > _BEATEN))
    return Contest(leader, overtaken, decided, rivals, ca.vertcat(*deficits), states, scores)


def step_rivals(
    m: Model, ports: Ports, contest: Contest, leader: FilterState, fit: ca.SX, opening: ca.SX, closing: ca.SX
) -> None:
    """Bring the rivals up to `leader`, which the field has corrected with the normalised innovation `fit`.

    The switch `opening` starts them beside a leader that has just started. `closing` puts them out until the next.
    """
    field, running, misfits = ports.vectors["field"], contest.deficits < _OUT, []
    for index, (state, last) in enumerate(zip(contest.rival_states, contest.rivals, strict=True)):
        rival, innovation = correct_with_vector(predict(last, ports.motion, running[index]), field, running[index])
        turn = quaternion_from_turn(2 * math.pi * (index + 1) / (_RIVALS + 1) * unit(field.inertial))
        turned = replace(leader, q_inertial_from_body=multiply(turn, leader.q_inertial_from_body))
        keep(m, state, chosen(opening, turned, rival))
        misfits.append(innovation.normalised)
    lost = ca.fmin(ca.vertcat(*misfits), _MOST_PER_SAMPLE) - ca.fmin(fit, _MOST_PER_SAMPLE)
    deficits = ca.if_else(running * ca.logic_not(closing), contest.deficits + lost, _OUT)
    m.update(contest.deficit_state, ca.if_else(opening, 0, deficits))
