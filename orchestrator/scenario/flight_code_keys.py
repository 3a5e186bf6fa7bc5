"""The keys that make a component of C code."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StringConstraints

from ...errors import InputError
from ...fmus.c_glue import LVALUE, Call, Calls, CPort
from ...fmus.flight_code import Code
from ..parts.keys import Also, Choices, Count, Keys, OneOrMore, SettingError, located_file, under

CType = Literal[
    "double", "float", "bool", "int", "unsigned",
    "int8_t", "uint8_t", "int16_t", "uint16_t", "int32_t", "uint32_t", "int64_t", "uint64_t",
]  # fmt: skip
_MOST_VALUES = 10_000


class CodePort(Keys):
    """A port of C code: an argument of its functions, or else one of its variables."""

    size: Annotated[OneOrMore[Annotated[Count, Field(ge=1, le=_MOST_VALUES)]], Field(max_length=2)] = []
    unit: str = ""
    type: CType | None = None
    variable: Choices[Annotated[str, StringConstraints(pattern=f"^{LVALUE}$")]] = []


def _with_size(value: Any) -> Any:
    return value if isinstance(value, dict) else {"size": value}


def _as_macro(value: Any) -> Any:
    return str(int(value)) if isinstance(value, bool) else value


_Ports = dict[str, Annotated[CodePort, BeforeValidator(_with_size), Also({"type": ["integer", "array", "null"]})]]


class FlightCodeKeys(Keys):
    c: Choices[str] | None = None
    init: str | None = None
    step: str | None = None
    inputs: _Ports = {}
    outputs: _Ports = {}
    parameter_ports: _Ports = {}
    real: Literal["double", "float"] = "double"
    include: Choices[str] = []
    defines: dict[str, Annotated[str, BeforeValidator(_as_macro), Also({"type": "boolean"})]] = {}

    def check_code_keys(self) -> None:
        if not self.c and (given := self.given(*FlightCodeKeys.model_fields)):
            raise SettingError(given[0], "needs C code. Name its file under `c`, or remove this key.")
        for key in ("step", "outputs") if self.c else ():
            if not getattr(self, key):
                raise SettingError("c", f"C code needs `{key}` too. Add it.")

    def code(self, folder: Path) -> Code:
        with under("c"):
            files = [located_file(name, folder) for name in self.c or ()]
            for path in (path for path in files if path.suffix != ".c" or re.search(r'["\n]', str(path))):
                raise InputError(f"{path.name} is no C file. Name the .c files; their headers are found.")
        include = [folder / name.replace("\\", "/") for name in self.include]
        for path in (path for path in include if not path.is_dir()):
            raise SettingError("include", f"there is no folder {path}. Paths start from the scenario file's folder.")
        for name, value in self.defines.items():
            if not re.fullmatch(r"[A-Za-z_]\w* [^\r\n]*(?<!\\)", f"{name} {value}", re.ASCII):
                raise SettingError(("defines", name), "needs a macro's name, and a value on one line. Correct it.")
        return Code(files, include, self.defines)

    def calls(self, values: Mapping[str, Any], period_s: float) -> Calls:
        """`values` are those of its parameters, which take their shapes from them."""
        with under("init"):
            init = Call.parse(self.init) if self.init else None
        with under("step"):
            step = Call.parse(self.step or "")
        for name in self.parameter_ports.keys() - values.keys():
            raise SettingError(("parameter_ports", name), "has no value. Give it one under `parameters`.")
        parameters = {name: self.parameter_ports.get(name, CodePort()) for name in values}
        ports = []
        for key, declared in (("parameter", parameters), ("input", self.inputs), ("output", self.outputs)):
            for name, port in declared.items():
                shape = tuple(port.size) or (np.array(values[name], dtype=object).shape if key == "parameter" else ())
                ports.append(CPort(name, key, shape, port.unit, port.type or self.real, port.variable))
                if name == "step" or np.prod(shape) > _MOST_VALUES:
                    raise SettingError(
                        (f"{key}s", name), f"needs another name than step, and {_MOST_VALUES:,} values at most."
                    )
                if len(port.variable) not in (0, 1, np.prod(shape)):
                    where = "parameter_ports" if key == "parameter" else f"{key}s"
                    raise SettingError((where, name, "variable"), "needs one name, or one for each value of the port.")
        calls = Calls(ports, init, step, period_s if init and "step" in init.names else None)
        for key, call in (("init", init), ("step", step)):
            if call and call.result and (call.result not in self.outputs or self.outputs[call.result].size):
                raise SettingError(key, f"{call.result} is no output of one number. Declare it under `outputs`.")
        return calls
