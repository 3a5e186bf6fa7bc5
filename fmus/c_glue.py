"""The C between the wrapper's vector of values and a user's functions and variables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ..errors import InputError

LVALUE = r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*|\[\d{1,6}\])*"  # such as rtU.rate or wheels[2].speed
_CALL = re.compile(
    rf"(?:(?P<result>\w+)\s*=\s*)?(?P<function>[A-Za-z_]\w*)\s*"
    rf"(?:\(\s*(?P<arguments>&?{LVALUE}(?:\s*,\s*&?{LVALUE})*)?\s*\))?;?",
    re.ASCII,
)
_CLOCK = {"time": "attitwin_values[0]", "step": "attitwin_values[1]"}

# A mistake in a call is then an error. An unknown pragma is not, and the user's own code is above them.
_PREAMBLE = """
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wunknown-warning-option"
#pragma GCC diagnostic error "-Wimplicit-function-declaration"
#pragma GCC diagnostic error "-Wincompatible-pointer-types"
#pragma GCC diagnostic error "-Wint-conversion"
#pragma GCC diagnostic error "-Wpointer-sign"
#pragma GCC diagnostic error "-Wstringop-overflow"
#pragma GCC diagnostic error "-Wstringop-overread"
#pragma GCC diagnostic error "-Warray-bounds"

/* An integer takes the nearest number, which its type must hold. */
#define ATTITWIN_PUT(variable, value, name) \\
    if ((__typeof__(variable))0.5 != 0) variable = value; \\
    else if ((variable = rint(value)) != rint(value)) return name " was given a value that its type cannot hold";
"""


@dataclass(frozen=True)
class CPort:
    name: str
    causality: str
    shape: tuple[int, ...]
    unit: str
    type: str  # of the buffer, if a call names it
    variable: str | None  # of the user's that stands for it otherwise; by default the one of its name


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[str, ...]
    result: str | None

    @classmethod
    def parse(cls, text: str) -> "Call":
        if not (match := _CALL.fullmatch(text.strip())):
            raise InputError(f"{text!r} is no call. Write NAME, NAME(PORT, time, step, ...) or OUTPUT = NAME(...).")
        arguments = tuple(word.strip() for word in match["arguments"].split(",")) if match["arguments"] else ()
        return cls(match["function"], arguments, match["result"])

    @property
    def names(self) -> set[str]:
        return {word.removeprefix("&") for word in (*self.arguments, self.result or "")}


@dataclass(frozen=True)
class Calls:
    ports: Sequence[CPort]
    init: Call | None
    step: Call

    def passes(self, port: CPort) -> bool:
        """Whether it lives in a buffer of ours, which a call names."""
        return not port.variable and any(port.name in call.names for call in (self.init, self.step) if call)


def glue_source(calls: Calls, first: Mapping[str, int]) -> str:
    """`first` has the place of each port in the vector of values. Compilers' messages name the scenario's keys."""
    places = {p.name: f"attitwin_{p.name}" if calls.passes(p) else p.variable or p.name for p in calls.ports}
    lines = [_PREAMBLE]
    for port in calls.ports:
        lines += _declared(port, places[port.name], calls.passes(port))
    for key, call in (("init", calls.init), ("step", calls.step)):
        lines.append(f"const char *attitwin_{key}_code(double *attitwin_values) {{")
        taken = ("input", "parameter") if key == "init" else ("input",)
        for port in (port for port in calls.ports if port.causality in taken):
            pairs = _elements(port, places[port.name], first)
            lines += [_line(port), " ".join(f'ATTITWIN_PUT({theirs}, {ours}, "{port.name}")' for theirs, ours in pairs)]
        if call:
            lines += [f'#line 1 "<{key}>"', _statement(call, calls.ports, places)]
        for port in (port for port in calls.ports if port.causality == "output"):
            pairs = _elements(port, places[port.name], first)
            lines += [_line(port), " ".join(f"{ours} = {theirs};" for theirs, ours in pairs)]
        lines.append("return 0; }")
    return "\n".join(lines) + "\n"


def _line(port: CPort) -> str:
    return f'#line 1 "<{port.causality} {port.name}>"'


def _declared(port: CPort, place: str, is_ours: bool) -> list[str]:
    if is_ours:
        return [f"static {port.type} {place}{''.join(f'[{length}]' for length in port.shape)};"]
    shape = list(port.shape) or "a single number"
    fits = f"sizeof({place}) == {prod(port.shape)} * sizeof({place}{'[0]' * len(port.shape)})"
    fits += "".join(f" && sizeof({place}) == {rows} * sizeof({place}[0])" for rows in port.shape[:1])
    return [_line(port), f'_Static_assert({fits}, "{place} must be {shape}, as the scenario declares");']


def _elements(port: CPort, place: str, first: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    for at, index in enumerate(np.ndindex(port.shape), start=first[port.name]):
        yield place + "".join(f"[{i}]" for i in index), f"attitwin_values[{at}]"


def _statement(call: Call, ports: Sequence[CPort], places: Mapping[str, str]) -> str:
    """A scalar output goes by its address. A name that is no port is one of the user's variables."""
    scalar_outputs = {port.name for port in ports if port.causality == "output" and not port.shape}
    arrays = {port.name for port in ports if port.shape}
    words = []
    for word in call.arguments:
        name = word.removeprefix("&")
        by_address = name in scalar_outputs or (word != name and name not in arrays)
        words.append("&" * by_address + {**_CLOCK, **places}.get(name, name))
    return f"{f'{places[call.result]} = ' if call.result else ''}{call.function}({', '.join(words)});"
