"""A model in a Modelica file, as a declared model."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path

import casadi as ca

from ...errors import InputError, suggestion
from ...models.core.declaration import Model, equations_of
from ...units import parse_unit
from ..layout import column
from .flattening import FlatModel, FlatVariable, ModelChanges, Structural
from .parsing import parse
from .scopes import Namespace
from .solving import SolvedUnknowns, key, keys_in, listed, matching, solve
from .starts import start_values
from .step_limit import allowances, limit_steps
from .syntax import EXPORT, ClassDefinition, Refusal, Syntax, at
from .tensors import Tensor

_TRANSLATED: dict[str, Model] = {}  # by all that they were made from
_MOST_KEPT = 32


def split_reference(reference: str) -> tuple[str, str] | None:
    """The file and the name in ``FILE.mo:NAME`` or ``FILE.mo``, or None for anything else."""
    found = re.fullmatch(r"(.+\.mo)(?::([^:]*))?", reference)
    return (found[1], found[2] or "") if found else None


def modelica_model(path: Path, name: str, changes: ModelChanges | None = None) -> Model:
    """The model of this name. Packages around it may be left out, and so may the name of a file's only model."""
    changes, text = changes or ModelChanges(), _text(path)
    made_from = repr([text, path.name, name, changes.arguments, sorted(changes.given), sorted(changes.mapped)])
    if made_from not in _TRANSLATED:
        if len(_TRANSLATED) >= _MOST_KEPT:
            _TRANSLATED.clear()
        try:
            _TRANSLATED[made_from] = _translated(parse(text), path.name, name, changes)
        except Refusal as refusal:
            raise InputError(f"{path.name}:{refusal.line or 1}: {refusal}") from None
        except RecursionError:
            cause = "a function or a class uses itself without end, or an expression is too long"
            raise InputError(f"{path.name}: {cause}. Rewrite it, or {EXPORT}") from None
    return _TRANSLATED[made_from]


def _text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    try:
        text = content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text)


def _models(package: ClassDefinition, prefix: str = "") -> list[str]:
    classes = [member for member in package.members.values() if isinstance(member, ClassDefinition)]
    own = [prefix + each.name for each in classes if each.kind in ("model", "block", "class")]
    return own + [name for each in classes if each.kind == "package" for name in _models(each, f"{prefix}{each.name}.")]


def _translated(file: ClassDefinition, file_name: str, name: str, changes: ModelChanges) -> Model:
    models = _models(file)
    fitting = [name] if name in models else [each for each in models if not name or each.endswith(f".{name}")]
    if len(fitting) != 1:
        cause = f"has no model {name!r}" if not fitting else "has several models that fit"
        raise InputError(f"{file_name} {cause}. Write {file_name}:NAME. {suggestion(name, fitting or models)}")
    structural: set[str] = set()
    while True:
        namespace = Namespace(file).find(fitting[0])
        assert isinstance(namespace, Namespace)
        try:
            with at(namespace.definition.line):
                return _declared(FlatModel(namespace, changes, structural), file_name)
        except Structural as found:
            structural |= set(found.args)


def _declared(flat: FlatModel, file_name: str) -> Model:
    used, variables = keys_in(column([equation.value for equation in flat.equations])), flat.symbols("variable")
    rates = {key(x): flat.rates[key(x)] for x in variables.elements() if key(flat.rates[key(x)]) in used}
    states = [x for x in variables.elements() if key(x) in rates]
    unknowns = [rates.get(key(x), x) for x in variables.elements()]
    _check_balance(flat, unknowns)
    solved = solve(flat.equations, unknowns)
    starts = start_values(flat, states, solved)

    m = Model(flat.namespace.definition.name, flat.namespace.definition.doc)
    theirs = SolvedUnknowns({key(flat.time): m.time})

    def adopt(name: str, symbols: list[ca.SX]) -> None:
        theirs.values |= dict(zip(map(key, symbols), equations_of(m).variables[name].value.elements(), strict=True))

    def final(expression: ca.SX) -> ca.SX:
        return theirs.put_into(solved.put_into(expression))

    ordered = [variable for variable in flat.variables.values() if variable.symbols.flat.numel()]
    ordered.sort(key=lambda variable: variable.declaration.line)
    for variable in ordered:
        if variable.default is not None:
            _add_given(m, flat, variable)
            adopt(variable.declaration.name, variable.symbols.elements)
    theirs.values |= {key(p): theirs.put_into(starts.values[key(p)]) for p in flat.symbols("initial").elements()}

    computed = {variable.declaration.name: variable for variable in ordered if variable.role == "variable"}
    own_states = {}
    for name, variable in list(computed.items()):
        if own := [x for x in variable.symbols.elements if key(x) in rates]:
            whole = len(own) == variable.symbols.flat.numel()
            start = Tensor(variable.symbols.shape if whole else (len(own),), final(starts.put_into(column(own))))
            name, public = (
                (name, "protected" not in computed.pop(name).typed.prefixes) if whole else (f"{name}_states", False)
            )
            with at(variable.declaration.line):
                own_states[name] = own, m.state(name, start.matrix, output=public, **_labels(variable))
            adopt(name, own)
    for own, state in own_states.values():
        m.der(state, ca.reshape(final(column([rates[key(x)] for x in own])), state.shape[::-1]).T)
    _add_outputs(m, computed, {name: final(variable.symbols.flat) for name, variable in computed.items()})

    for assertion in sorted([*flat.assertions, *solved.assertions, *starts.assertions], key=lambda each: each.line):
        if not (condition := final(assertion.condition)).is_constant():
            m.require(condition, f"{file_name}:{assertion.line}: {assertion.message}")
        elif not float(condition):
            raise Refusal(f"{assertion.message}.", assertion.line)
    if states:
        feeding = sorted(set().union(*(solved.sources[key(rate)] for rate in rates.values())))
        moving = keys_in(column([flat.time, variables, *rates.values()]))
        found = allowances(column([flat.equations[number].value for number in feeding]), moving)
        allowed = [(final(value), room if room is None else final(room), shortest) for value, room, shortest in found]
        limit_steps(m, final(column(states)), final(column(list(rates.values()))), allowed)
    return m


def _check_balance(flat: FlatModel, unknowns: list[ca.SX]) -> None:
    owns = matching(flat.equations, unknowns)[1]
    spare = [equation for equation, own in zip(flat.equations, owns, strict=True) if own < 0]
    lacking = [unknown for number, unknown in enumerate(unknowns) if number not in owns]
    counts = f"the model has {len(owns)} equations for {len(unknowns)} unknowns"
    if spare and len(owns) > len(unknowns):
        raise Refusal(f"{counts}, and this one has none left to determine. Remove an equation.", spare[0].line)
    if lacking and len(owns) < len(unknowns):
        name = re.sub(r"^der\(|[\[)].*", "", str(lacking[0]))
        cause = f"{counts}, and none is left for {listed(lacking)}. Add one, or declare an `input`."
        raise Refusal(cause, flat.variables[name].declaration.line)
    if spare:
        raise Refusal(
            f"this equation has no unknown of its own, and none is left for {listed(lacking)}. If it ties states "
            f"together, the model has a higher index: keep only independent states under `der`, or {EXPORT}",
            spare[0].line,
        )


def _add_given(m: Model, flat: FlatModel, variable: FlatVariable) -> None:
    assert variable.default is not None
    name, shape = variable.declaration.name, variable.symbols.shape
    default = variable.default.reshape(shape[0], -1) if len(shape) > 2 else variable.default
    with at(variable.declaration.line):
        if variable.role == "input":
            m.input(name, default, **_labels(variable))
            return
        low, high = (flat.attribute(variable.typed, limit, shape) for limit in ("min", "max"))
        minimum = min(float(ca.mmin(low.flat)), default.min()) if low and low.flat.is_constant() else None
        maximum = max(float(ca.mmax(high.flat)), default.max()) if high and high.flat.is_constant() else None
        m.parameter(name, default, minimum=minimum, maximum=maximum, **_labels(variable))


def _add_outputs(m: Model, variables: Mapping[str, FlatVariable], values: Mapping[str, ca.SX]) -> None:
    """Any public variable is one, unless it alone would make the model answer within the step."""
    equations = equations_of(m)
    inputs = column([each.value for each in equations.having("input")])
    direct = {name for name, value in values.items() if equations.derivatives and ca.depends_on(value, inputs)}
    declared = {name for name, variable in variables.items() if "output" in variable.typed.prefixes}
    for name, variable in variables.items():
        if "protected" not in variable.typed.prefixes and (name not in direct or direct & declared):
            with at(variable.declaration.line):
                m.output(name, Tensor(variable.symbols.shape, values[name]).matrix, **_labels(variable))


def _labels(variable: FlatVariable) -> dict[str, str]:
    """With no unit, a variable is taken as it is. Only a port's unit has to be one that can be converted."""
    given, doc = variable.typed.attributes.get("unit"), variable.declaration.doc
    unit, *others = sorted(_strings(given[0])) if given else [""]
    try:
        if others:
            raise InputError("the elements of one array have different units. Give one for all, or none.")
        parse_unit(unit or "1")
    except InputError:
        if variable.typed.prefixes & {"input", "output"}:
            raise
        return {"unit": "", "doc": f"{doc} [{', '.join([unit, *others])}]"}
    return {"unit": unit, "doc": doc}


def _strings(unit: Syntax) -> set[str]:
    if unit.kind not in ("string", "array"):
        raise Refusal('this unit is no plain string. Write it as in each unit="rad/s".', unit.line)
    return {unit.text} if unit.kind == "string" else set().union(*map(_strings, unit.parts))
