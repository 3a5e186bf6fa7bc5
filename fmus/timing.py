"""How a component's outputs depend on its inputs, and how a master gets them for the present time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

_WITHOUT_READING_ON_DEMAND = "attitwin 0.1."


class Response(Enum):
    """What gives an output with direct feedthrough its value at t, once the inputs at t are set."""

    SAMPLE = auto()  # the step from t, which does nothing but compute the sample at t, and so may be taken at the end
    STEP = auto()  # the step from t, as in a controller from Simulink
    NUDGE = auto()  # a step of negligible length, since co-simulation forbids reading straight after setting
    READ = auto()  # reading it


@dataclass(frozen=True)
class Timing:
    """Variables go by their names."""

    answer: Response
    direct: Mapping[str, frozenset[str]] = field(default_factory=dict)  # outputs with feedthrough, and their inputs
    unlisted: frozenset[str] = frozenset()  # outputs that do not say
    stateful: frozenset[str] = frozenset()  # outputs that depend on continuous states
    initial: Mapping[str, frozenset[str]] = field(
        default_factory=dict
    )  # as far as listed: the knowns in initialisation
    any_step: bool = True  # its steps may differ in length
    samples_inputs: bool = False  # at time events, which under model exchange then wait for the inputs of that time
    self_starting: bool = False  # no state of it starts from an input


def timing_of(description: Any, kind: str) -> Timing:
    """From FMPy's description, for "co-simulation" or "model exchange"."""
    outputs, tool = description.outputs, description.generationTool or ""
    any_step = kind == "model exchange" or bool(description.coSimulation.canHandleVariableCommunicationStepSize)
    if kind == "model exchange":
        answer = Response.READ
    elif tool.startswith("attitwin"):
        sampled = all(output.variable.variability == "discrete" for output in outputs)
        continuous = Response.STEP if tool.startswith(_WITHOUT_READING_ON_DEMAND) else Response.READ
        answer = Response.SAMPLE if sampled else continuous
    else:  # Sampled code often claims any step and yet counts its calls, so only a continuous model is nudged.
        answer = (
            Response.NUDGE if any_step and (description.derivatives or description.modelExchange) else Response.STEP
        )

    def named(unknown: Any, *causalities: str) -> frozenset[str]:
        return frozenset(known.name for known in unknown.dependencies or () if known.causality in causalities)

    states = {unknown.variable.derivative for unknown in description.derivatives}
    listed = {output.variable for output in outputs if output.dependencies is not None}
    every_output = [variable for variable in description.modelVariables if variable.causality == "output"]
    initial = {v.name: frozenset[str]() for v in description.modelVariables if v.initial == "exact"}
    for unknown in description.initialUnknowns:
        if unknown.dependencies is not None:
            initial[unknown.variable.name] = frozenset(known.name for known in unknown.dependencies)
    direct = {output.variable.name: inputs for output in outputs if (inputs := named(output, "input"))}
    discrete = [variable.name for variable in every_output if variable.variability == "discrete"]
    sampled_inputs = frozenset[str]().union(*(direct.get(name, ()) for name in discrete))
    if kind == "model exchange" and sampled_inputs:  # its events wait for those, and may move any discrete output
        direct |= {name: direct.get(name) or sampled_inputs for name in discrete}
    inputs = frozenset(variable.name for variable in description.modelVariables if variable.causality == "input")
    # Only our own descriptions let every state show in the outputs' dependencies.
    beyond = [initial.get(v.name, inputs) & inputs - direct.get(v.name, frozenset()) for v in every_output]
    return Timing(
        answer,
        direct=direct,
        unlisted=frozenset(v.name for v in every_output if v not in listed and v not in states),
        stateful=frozenset(o.variable.name for o in outputs if states.intersection(o.dependencies or ())),
        initial=initial,
        any_step=any_step,
        samples_inputs=bool(sampled_inputs) or tool.startswith("attitwin"),
        self_starting=tool.startswith("attitwin") and kind == "co-simulation" and not any(beyond),
    )
