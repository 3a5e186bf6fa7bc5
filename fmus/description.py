"""The XML files that describe a declared model's FMU."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np
from lxml import etree

from .. import __version__
from ..errors import InputError
from ..models.core.declaration import Model, Variable, equations_of
from ..units import parse_unit
from .layout import NOMINAL_STEP, Layout, uses


@dataclass(frozen=True)
class _Entry:
    """One variable of the XML: a whole array in FMI 3, one element in FMI 2."""

    variable: Variable
    name: str
    reference: int
    elements: slice


def model_description(model: Model, layout: Layout, token: str, fmi: int) -> bytes:
    """modelDescription.xml for co-simulation under FMI 2 or 3."""
    root = etree.Element(
        "fmiModelDescription",
        fmiVersion=f"{fmi}.0",
        modelName=model.name,
        description=xml_text(model.doc),
        generationTool=f"attitwin {__version__}",
        variableNamingConvention="structured",
    )
    root.set("guid" if fmi == 2 else "instantiationToken", token)

    state = "FMUstate" if fmi == 2 else "FMUState"
    abilities = ["canHandleVariableCommunicationStepSize", f"canGetAndSet{state}", f"canSerialize{state}"]
    if fmi == 2:
        abilities.append("canNotUseMemoryManagementFunctions")
    interface = etree.SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=model.name)
    if fmi == 2:
        etree.SubElement(etree.SubElement(interface, "SourceFiles"), "File", name=f"{model.name}_fmu.c")

    _add_units(root, model, layout)
    etree.SubElement(etree.SubElement(root, "LogCategories"), "Category", name="logStatusError")
    etree.SubElement(root, "DefaultExperiment", startTime="0", stopTime="100", stepSize=repr(NOMINAL_STEP))
    entries = list(_entries(layout, fmi))
    _add_variables(root, entries, layout, fmi, sampled=not equations_of(model).derivatives)
    _add_structure(root, entries, model, fmi)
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
            name = f"{variable.name}[{','.join(str(i + 1) for i in index)}]"
            yield _Entry(variable, name, first + offset, slice(offset, offset + 1))


def _causality(variable: Variable) -> str:
    return variable.role if variable.role != "state" else "output" if variable.exposed else "local"


def _add_units(root: etree._Element, model: Model, layout: Layout) -> None:
    definitions = etree.SubElement(root, "UnitDefinitions")
    users = {"s": "time"} | {variable.unit: variable.name for variable in layout.variables}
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


def _add_variables(root: etree._Element, entries: list[_Entry], layout: Layout, fmi: int, *, sampled: bool) -> None:
    variables = etree.SubElement(root, "ModelVariables")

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
        variability = "discrete" if sampled and variable.role != "input" else "continuous"
        if variable.role == "parameter":
            variability = "tunable" if variable.name in layout.tunable else "fixed"
        attributes = {
            "name": entry.name,
            "valueReference": str(entry.reference),
            "description": xml_text(variable.doc + (f" ({variable.frame} axes)" if variable.frame else "")).strip(),
            "causality": _causality(variable),
            "variability": variability,
        }
        typed = {"unit": variable.unit}
        for key, bound in (("min", variable.minimum), ("max", variable.maximum)):
            if bound is not None:
                typed[key] = repr(float(bound))
        if variable.start is not None:
            typed["start"] = " ".join(map(repr, variable.start.ravel()[entry.elements].tolist()))
        add(attributes, typed, variable.shape)


def _add_structure(root: etree._Element, entries: list[_Entry], model: Model, fmi: int) -> None:
    # FMI 2 counts variables from 1, with time first. FMI 3 uses their value references.
    key = {entry.name: str(index if fmi == 2 else entry.reference) for index, entry in enumerate(entries, start=2)}
    outputs = [entry for entry in entries if _causality(entry.variable) == "output"]
    inputs = [entry for entry in entries if entry.variable.role == "input"]
    fed_by = {
        variable.name: " ".join(key[entry.name] for entry in inputs if _feeds(model, entry.variable, variable))
        for variable in {entry.variable for entry in outputs}
    }
    structure = etree.SubElement(root, "ModelStructure")
    attribute = "index" if fmi == 2 else "valueReference"
    for tag in ("Output", "InitialUnknown"):
        parent = etree.SubElement(structure, f"{tag}s") if fmi == 2 else structure
        for entry in outputs:
            element = etree.SubElement(parent, "Unknown" if fmi == 2 else tag, {attribute: key[entry.name]})
            if tag == "Output":
                element.set("dependencies", fed_by[entry.variable.name])


def _feeds(model: Model, source: Variable, output: Variable) -> bool:
    """Whether an input reaches an output within one step, other than through a derivative."""
    equations = equations_of(model)
    if output.name in equations.derivatives:
        return False
    equation = equations.updates.get(output.name, output.value)
    return uses(equation, source) or any(
        uses(lookup.index, source) and ca.depends_on(equation, lookup.row) for lookup in equations.lookups
    )
