"""Attributes of an archive's XML, and errors that name their file and line."""

import math
from urllib.parse import unquote

from lxml import etree

from ...errors import InputError
from ...fmus.interface import numbers_in

Node = etree._Element


def annotated(owner: str, tag: str) -> str:
    """The path to an element in a tool's annotation."""
    return f"{{*}}Annotations/{{*}}Annotation[@type='{owner}']/{{*}}{tag}"


def tag_of(node: Node) -> str:
    return etree.QName(node).localname


def error_at(node: Node, message: str) -> InputError:
    """An error that names the archive, the file in it and the line."""
    return InputError(f"{unquote(node.getroottree().docinfo.URL or '')}:{node.sourceline}: {message}")


def required(node: Node, attribute: str) -> str:
    text = node.get(attribute)
    if text is None:
        raise error_at(node, f"{tag_of(node)} has no `{attribute}`. Add it.")
    return text


def flag(node: Node, attribute: str) -> bool:
    return bool(number(node, attribute, 0))


def numbers(node: Node, attribute: str, *, infinite: bool = False) -> tuple[float, ...]:
    """The numbers or truth values that an attribute lists."""
    text = node.get(attribute, "")
    try:
        values = tuple(numbers_in(text))
    except ValueError:
        values = (math.nan,)
    if any(math.isnan(value) or (math.isinf(value) and not infinite) for value in values):
        raise error_at(node, f"{attribute}={text[:60]!r} is not a finite number. Give one, such as 0.5.")
    return values


def number(node: Node, attribute: str, default: float, *, infinite: bool = False) -> float:
    values = numbers(node, attribute, infinite=infinite)
    if len(values) > 1:
        raise error_at(node, f"`{attribute}` lists {len(values)} numbers. Give one.")
    return float(values[0]) if values else default
