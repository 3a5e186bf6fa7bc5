"""The XML files that describe a declared model's FMU."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from lxml import etree

from .. import __version__
from ..errors import InputError
from ..models.core.declaration import Model, Variable, equations_of
from ..units import parse_unit
from .dependencies import dependencies
from .derivatives import nominals
from .layout import NOMINAL_STEP, Layout


@dataclass(frozen=True)
class _Entry:
    """One variable of the XML: a whole array in FMI 3, one element in FMI 2."""

    variable: Variable
    name: str
    reference: int
    elements: slice

    @property
    def references(self) -> range:
        return range(self.reference, self.reference + len(range(self.variable.size)[self.elements]))


def model_description(model: Model, layout: Layout, token: str, fmi: int) -> bytes:
    """modelDescription.xml under FMI 2 or 3: for co-simulation, and for model exchange if the layout has rates."""
    root = etree.Element(
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=model.name,
        description=xml_text(model.doc),
        generationTool=f"attitwin {__version__}",
        variableNamingConvention="structured",
    )
    root.set("guid" if fmi == 2 else "instantiationToken", token)

    _add_interfaces(root, model, fmi, exchange=bool(layout.rates))
    _add_units(root, model, layout)
    categories = etree.SubElement(root, "LogCategories")
    for name in ("logStatusError", *["logStatusDiscard"] * bool(layout.rates)):
        etree.SubElement(categories, "Category", name=name)
    etree.SubElement(root, "DefaultExperiment", startTime="0", stopTime="100", stepSize=repr(NOMINAL_STEP))
    entries = list(_entries(layout, fmi))
    _add_variables(root, entries, model, layout, fmi)
    _add_structure(root, entries, model, layout, fmi)
    return xml_bytes(root)


def build_description(model: Model) -> bytes:
    """sources/buildDescription.xml of FMI 3."""
    root = etree.Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = etree.SubElement(root, "BuildConfiguration", modelIdentifier=model.name)
    files = etree.SubElement(configuration, "SourceFileSet", language="C99")
    etree.SubElement(files, "SourceFile", name=f"{model.name}_fmu.c")
    return xml_bytes(root)


def xml_text(text: str) -> str:
    """The text without the control characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def xml_bytes(root: etree._Element) -> bytes:
    """An indented UTF-8 document."""
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _entries(layout: Layout, fmi: int) -> Iterator[_Entry]:
    for variable in layout.variables:
        first = layout.first[variable.name]
        if fmi == 3 or not variable.shape:
            yield _Entry(variable, variable.name, first, slice(None))
            continue
        for offset, index in enumerate(np.ndindex(variable.shape)):
            subscript = f"[{','.join(str(i + 1) for i in index)}]"
            name = f"{variable.name[:-1]}{subscript})" if variable in layout.rates else variable.name + subscript
            yield _Entry(variable, name, first + offset, slice(offset, offset + 1))


def _causality(variable: Variable) -> str:
    return "local" if not variable.exposed else "output" if variable.role == "state" else variable.role


def _keys(entries: list[_Entry], fmi: int) -> dict[int, int]:
    """How the XML refers to the variable of each value: by its place from 1 in FMI 2, by its reference in FMI 3."""
    keys = {0: int(fmi == 2)}  # time
    for index, entry in enumerate(entries, start=2):
        keys |= dict.fromkeys(entry.references, index if fmi == 2 else entry.reference)
    return keys


def _add_interfaces(root: etree._Element, model: Model, fmi: int, *, exchange: bool) -> None:
    state = "FMUstate" if fmi == 2 else "FMUState"
    shared = [f"canGetAndSet{state}", f"canSerialize{state}"] + ["canNotUseMemoryManagementFunctions"] * (fmi == 2)
    interfaces = {"CoSimulation": ["canHandleVariableCommunicationStepSize"]}
    if exchange and fmi == 2:
        root.set("numberOfEventIndicators", "0")
        shared += ["providesDirectionalDerivative"]
        interfaces = {"ModelExchange": [], **interfaces}
    elif exchange:
        shared += ["providesDirectionalDerivatives", "providesAdjointDerivatives"]
        interfaces = {"ModelExchange": ["needsCompletedIntegratorStep"], **interfaces}
    for tag, own in interfaces.items():
        interface = etree.SubElement(root, tag, dict.fromkeys([*own, *shared], "true"), modelIdentifier=model.name)
        if fmi == 2:
            etree.SubElement(etree.SubElement(interface, "SourceFiles"), "File", name=f"{model.name}_fmu.c")


def _add_units(root: etree._Element, model: Model, layout: Layout) -> None:
    definitions = etree.SubElement(root, "UnitDefinitions")
    users = {"s": "time"} | {variable.unit: variable.name for variable in layout.variables if variable.unit}
    for name, user in users.items():
        try:
            unit = parse_unit(name)
        except InputError as error:
            raise InputError(f"model {model.name}, variable {user}: {error}") from None
        base = {symbol: str(power) for symbol, power in unit.powers}
        if not np.isclose(unit.factor, 1, rtol=1e-14, atol=0):
            base["factor"] = repr(unit.factor)
        if unit.offset:
            base["offset"] = repr(unit.offset)
        etree.SubElement(etree.SubElement(definitions, "Unit", name=name), "BaseUnit", base)


def _add_variables(root: etree._Element, entries: list[_Entry], model: Model, layout: Layout, fmi: int) -> None:
    variables = etree.SubElement(root, "ModelVariables")
    equations, keys = equations_of(model), _keys(entries, fmi)
    sizes = nominals(model, layout) if layout.rates else {}

    def add(attributes: dict[str, str], typed: dict[str, str], shape: tuple[int, ...]) -> None:
        if fmi == 2:
            etree.SubElement(etree.SubElement(variables, "ScalarVariable", attributes), "Real", typed)
            return
        element = etree.SubElement(variables, "Float64", attributes | typed)
        for length in shape:
            etree.SubElement(element, "Dimension", start=str(length))

    time = {"name": "time", "valueReference": "0", "description": "Time", "causality": "independent"}
    add(time | {"variability": "continuous"}, {"unit": "s"}, ())
    for entry in entries:
        variable = entry.variable
        variability = "discrete" if not equations.derivatives and variable.role != "input" else "continuous"
        if variable.role == "parameter":
            variability = "tunable" if variable.name in layout.tunable else "fixed"
        attributes = {
            "name": entry.name,
            "valueReference": str(entry.reference),
            "description": xml_text(variable.doc + (f" ({variable.frame} axes)" if variable.frame else "")).strip(),
            "causality": _causality(variable),
            "variability": variability,
        }
        typed = {"unit": variable.unit} if variable.unit else {}
        for key, bound in (("min", variable.minimum), ("max", variable.maximum)):
            if bound is not None:
                typed[key] = repr(float(bound))
        if variable.start is not None:
            typed["start"] = " ".join(map(repr, variable.start.ravel()[entry.elements].tolist()))
        if variable.name in sizes:
            typed["nominal"] = repr(sizes[variable.name])
            typed |= {"reinit": "true"} if variable.name in equations.updates else {}
        if variable in layout.rates:
            offset = layout.first[layout.rates[0].name] - layout.first[layout.states[0].name]
            typed["derivative"] = str(keys[entry.reference - offset])
        add(attributes, typed, variable.shape)


def _add_structure(root: etree._Element, entries: list[_Entry], model: Model, layout: Layout, fmi: int) -> None:
    structure, keys = etree.SubElement(root, "ModelStructure"), _keys(entries, fmi)

    def add(tag: str, unknowns: list[Variable], sources: dict[int, list[int]] | None) -> None:
        parent = etree.SubElement(structure, f"{tag}s") if fmi == 2 else structure
        for entry in (entry for entry in entries if entry.variable in unknowns):
            element = etree.SubElement(parent, "Unknown" if fmi == 2 else tag)
            element.set("index" if fmi == 2 else "valueReference", str(keys[entry.reference]))
            if sources is not None:
                used = {keys[known] for own in entry.references for known in sources[own]}
                element.set("dependencies", " ".join(map(str, sorted(used))))

    outputs = [variable for variable in layout.variables if _causality(variable) == "output"]
    states = layout.states[: len(layout.rates)]
    # Only FMI 3 counts parameters among the knowns after initialisation, where they serve partial derivatives.
    knowns = [*layout.inputs, *states, *(layout.parameters if fmi == 3 and layout.rates else ())]
    running = dependencies(model, layout, knowns, initial=False)
    given = [*layout.inputs, *layout.parameters]
    initial = dependencies(model, layout, given, initial=True) if equations_of(model).derivatives else None
    add("Output", outputs, running)
    if layout.rates:
        add("Derivative" if fmi == 2 else "ContinuousStateDerivative", layout.rates, running)
    add("InitialUnknown", [*outputs, *states, *layout.rates], initial)
