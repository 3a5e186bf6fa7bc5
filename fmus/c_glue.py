"""The C between the wrapper's vector of values and a user's functions and variables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ..errors import InputError

LVALUE = r"[A-Za-z_]\w*(?:\.[A-Za-z_]\w*|\[\d{1,6}\])*"  # such as rtU.rate or wheels[2].speed
_NUMBER = r"[-+]?(?:0[xX][\da-fA-F]+|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)[fuUlL]{0,3}"
_ARGUMENT = rf"(?:&?{LVALUE}|{_NUMBER})"
_CALL = re.compile(
    rf"(?:(?P<result>\w+)\s*=\s*)?(?P<function>[A-Za-z_]\w*)\s*"
    rf"(?:\(\s*(?P<arguments>{_ARGUMENT}(?:\s*,\s*{_ARGUMENT})*)?\s*\))?;?",
    re.ASCII,
)
_CLOCK = {"time": "attitwin_values[0]", "step": "attitwin_values[1]"}
_TRUTH_VALUES = {"true": "1", "false": "0"}

# A mistake in a call is then an error. An unknown pragma is not, and the user's own code is above them.
# No header is included, since its names could clash with the user's.
_PREAMBLE = """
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
    if (_Generic(variable, float: 1, double: 1, long double: 1, _Bool: 1, default: 0)) variable = value; \\
    else { \\
        double attitwin_0 = __builtin_rint(value); \\
        if (attitwin_0 >= 0 && attitwin_0 < 0x1p64) variable = (unsigned long long)attitwin_0; \\
        if (attitwin_0 < 0 && attitwin_0 >= -0x1p63) variable = (long long)attitwin_0; \\
        if (variable != attitwin_0) return name " was given a value that its type cannot hold"; \\
    }

enum attitwin_real { ATTITWIN_REAL };
"""

# A call is first compiled, and never made, with stand-ins for its real arguments, and with these warnings as errors.
# A float passes for a float or a double, but for no integer. GCC lets it pass for an enum, as it does no other enum.
_STAND_INS = ("(float)*attitwin_values", "(enum attitwin_real)0")
_LOSSY = ("conversion", "float-conversion", "sign-conversion", "enum-conversion", "overflow")


@dataclass(frozen=True)
class CPort:
    name: str
    causality: str
    shape: tuple[int, ...]
    unit: str
    type: str  # of the buffer, if a call names it
    variables: Sequence[str]  # the user's, otherwise: one for all values or one for each; by default that of its name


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
    period_s: float | None  # if `init` takes it. FMI tells no step size before the first step, so it is compiled in

    def passes(self, port: CPort) -> bool:
        """Whether it lives in a buffer of ours, which a call names."""
        return not port.variables and any(port.name in call.names for call in (self.init, self.step) if call)


def glue_source(calls: Calls, first: Mapping[str, int]) -> str:
    """`first` has the place of each port in the vector of values. Compilers' messages name the scenario's keys."""
    places = {p.name: f"attitwin_{p.name}" if calls.passes(p) else (*p.variables, p.name)[0] for p in calls.ports}
    lines = [_PREAMBLE]
    for port in calls.ports:
        lines += _declared(port, places[port.name], calls.passes(port))
    for key, call in (("init", calls.init), ("step", calls.step)):
        lines.append(f"const char *attitwin_{key}_code(double *attitwin_values) {{")
        if calls.period_s:
            lines.append(
                f"attitwin_values[1] = {calls.period_s!r};" if key == "init" else _period_check(calls.period_s)
            )
        taken = ("input", "parameter") if key == "init" else ("input",)
        for port in (port for port in calls.ports if port.causality in taken):
            pairs = _elements(port, places[port.name], first)
            lines += [_line(port), " ".join(f'ATTITWIN_PUT({theirs}, {ours}, "{port.name}")' for theirs, ours in pairs)]
        if call:
            lines += _called(call, key, calls.ports, places)
        for port in (port for port in calls.ports if port.causality == "output"):
            pairs = _elements(port, places[port.name], first)
            lines += [_line(port), " ".join(f"{ours} = {theirs};" for theirs, ours in pairs)]
        lines.append("return 0; }")
    return "\n".join(lines) + "\n"


def _period_check(period_s: float) -> str:
    """Only the first step is checked, since a run's last may be shorter."""
    return (
        "static int attitwin_stepped;\n"
        f"if (!attitwin_stepped && __builtin_fabs(attitwin_values[1] / {period_s!r} - 1) > 1e-6)\n"
        f'    return "its init call was compiled for steps of {period_s:g} s, and the first step differs";\n'
        "attitwin_stepped = 1;"
    )


def _line(port: CPort) -> str:
    return f'#line 1 "<{port.causality} {port.name}>"'


def _declared(port: CPort, place: str, is_ours: bool) -> list[str]:
    if is_ours:
        kind = f"__{port.type[:-2].upper()}_TYPE__" if port.type.endswith("_t") else port.type.replace("bool", "_Bool")
        return [f"static {kind} {place}{''.join(f'[{length}]' for length in port.shape)};"]
    if not port.shape or len(port.variables) > 1:
        return []  # the compiler refuses what is no number, and a bit-field has no size
    fits = f"sizeof({place}) == {prod(port.shape)} * sizeof({place}{'[0]' * len(port.shape)})"
    fits += "".join(f" && sizeof({place}) == {rows} * sizeof({place}[0])" for rows in port.shape[:1])
    return [_line(port), f'_Static_assert({fits}, "{place} must be {list(port.shape)}, as the scenario declares");']


def _elements(port: CPort, place: str, first: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    for at, index in enumerate(np.ndindex(port.shape), start=first[port.name]):
        theirs = place + "".join(f"[{i}]" for i in index)
        yield port.variables[at - first[port.name]] if len(port.variables) > 1 else theirs, f"attitwin_values[{at}]"


def _called(call: Call, key: str, ports: Sequence[CPort], places: Mapping[str, str]) -> list[str]:
    """A scalar output goes by its address. A name that is no port is one of the user's variables."""
    scalar_outputs = {port.name for port in ports if port.causality == "output" and not port.shape}
    arrays = {port.name for port in ports if port.shape}
    words = []
    for word in call.arguments:
        name = word.removeprefix("&")
        by_address = name in scalar_outputs or (word != name and name not in arrays)
        words.append("&" * by_address + {**_CLOCK, **_TRUTH_VALUES, **places}.get(name, name))
    line, statement = f'#line 1 "<{key}>"', f"{call.function}({', '.join(words)});"
    if call.result:
        statement = f'double attitwin = {statement} ATTITWIN_PUT({places[call.result]}, attitwin, "{call.result}")'
    trials = [[f"_Generic({w}, double: {real}, float: {real}, default: {w})" for w in words] for real in _STAND_INS]
    return [
        "#pragma GCC diagnostic push",
        *(f'#pragma GCC diagnostic error "-W{warning}"' for warning in _LOSSY),
        line,
        " ".join(f"if (0) {call.function}({', '.join(trial)});" for trial in trials),
        "#pragma GCC diagnostic pop",
        line,
        statement,
    ]
