"""Every name that users can depend on, a line each. Run as a script, it prints a release's surface.txt."""

import dataclasses
import inspect
import json
import typing
from functools import reduce
from operator import getitem

import typer
from lxml import etree

import attitwin
from attitwin.cli.main import app
from attitwin.fmus.description import model_description
from attitwin.fmus.layout import lay_out
from attitwin.models.library import library
from attitwin.orchestrator.scenario.schema import schema_text


def of_callable(label, function):
    names = {label}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        names.add(f"{label}({parameter.name}=)")
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            names.add(f"{label}({parameter.name} at {place})")
    return names


def python():
    """Functions and methods with their arguments, and the attributes of results."""
    names = set(attitwin.__all__)
    for label in set(attitwin.__all__) - {"InputError"}:
        result = public = getattr(attitwin, label)
        if not dataclasses.is_dataclass(public):
            names |= of_callable(label, public)
        if inspect.isclass(public):
            for name, method in inspect.getmembers(public, inspect.isfunction):
                names |= set() if name.startswith("_") else of_callable(f"{label}.{name}", method)
        else:
            result = typing.get_type_hints(public).get("return")
        if dataclasses.is_dataclass(result):
            attributes = [*dir(result), *(field.name for field in dataclasses.fields(result))]
            names |= {f"{label} -> .{name}" for name in attributes if not name.startswith("_")}
    return names


def flag():
    names, commands = set(), [("", typer.main.get_command(app))]
    for lead, command in commands:  # which grows
        commands += [(f"{lead}{word} ", inner) for word, inner in getattr(command, "commands", {}).items()]
        spellings = [text for option in command.params for text in (*option.opts, *option.secondary_opts)]
        names |= {lead + text for text in (*spellings, "--help") if text.startswith("--")}
    return names


def key():
    """Paths through the schema of scenario files, with * for a name that the user chooses."""
    root = json.loads(schema_text())
    names, nodes = set(), [("", root)]
    for path, node in nodes:  # which grows
        if not isinstance(node, dict):
            continue
        named = [(f"{path}.{name}", inner) for name, inner in node.get("properties", {}).items()]
        names |= {inner_path for inner_path, _ in named}
        alike = [*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())]
        alike += [node.get(word) for word in ("items", "then", "else")]
        alike += [reduce(getitem, node["$ref"].split("/")[1:], root)] if "$ref" in node else []
        nodes += [*named, (f"{path}.*", node.get("additionalProperties")), *((path, inner) for inner in alike)]
    return names


def fmu():
    """The variables of the library's FMUs with their causality and unit, from their XML, with nothing compiled."""
    names = set()
    for declare in library().values():
        model = declare()
        for variable in etree.fromstring(model_description(model, lay_out(model), "", 3)).find("ModelVariables"):
            if variable.get("causality") in ("parameter", "input", "output"):
                names.add(" ".join([model.name, *(variable.get(word) for word in ("causality", "name", "unit"))]))
    return names


KINDS = {kind.__name__: kind for kind in (flag, fmu, key, python)}

if __name__ == "__main__":
    print(*(f"{word} {name}" for word, kind in KINDS.items() for name in sorted(kind())), sep="\n")
