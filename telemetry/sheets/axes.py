"""The columns that are the x, y and z of one vector, by their names."""

import re
from dataclasses import dataclass

from ..written_units import Dimension, Label, label_of
from .sheet import ELEMENT, Sheet

_PATTERNS = (
    r"(.*?)(?:^|_)([xyz])(?:_|$)(.*)",
    r"(.+?)([xyz])(\d*(?:_.*)?)",
    r"()([xyz])(mag.*|gyr.*|dot|pos|vel|ec[ie]f?)",
)


@dataclass(frozen=True)
class AxisColumn:
    """A column's name as what it shares with its vector's other columns, and its axis: a letter, an index or none."""

    stem: str
    last_stem: str  # of the last part of a path
    axis: str
    label: Label


def axis_column(sheet: Sheet, column: int, dimension: Dimension) -> AxisColumn:
    heading = sheet.headings[column]
    element = ELEMENT.fullmatch(heading.name)
    name = re.sub(r"^\s*[-−](?=\w)", "minus ", element[1] if element else heading.name)
    label = label_of(name, heading.unit, dimension)
    last = label_of(re.split(r"[/.:](?=[A-Za-z_]\w)", re.split(r"[\[(]", name)[0])[-1], "", dimension)
    if element:
        return AxisColumn("_".join(label.words), "_".join(last.words), element[2] or element[3], label)
    return AxisColumn(_split(label)[0], _split(last)[0], _split(label)[1], label)


def triples(sheet: Sheet, dimension: Dimension) -> tuple[dict[str, tuple[int, ...]], dict[str, tuple[int, ...]]]:
    """By their stems, the whole vectors with their columns in order, and the groups that have other axes."""
    groups: dict[str, list[tuple[str, int]]] = {}
    stems: dict[str, str] = {}
    for column, name in enumerate(sheet.names):
        if re.search(r"[xyzXYZ]|[\[(]\d+[\])]", name) and (found := axis_column(sheet, column, dimension)).axis:
            groups.setdefault(stems.setdefault(found.stem.replace("_", ""), found.stem), []).append(
                (found.axis, column)
            )
    whole, partial = {}, {}
    for stem, group in groups.items():
        axes, columns = zip(*sorted(group), strict=True)
        if "".join(axes) in ("xyz", "012", "123"):
            whole[stem] = columns
        elif len(axes) > 1:
            partial[stem] = columns
    return whole, partial


def _split(label: Label) -> tuple[str, str]:
    for pattern in _PATTERNS:
        if parts := re.fullmatch(pattern, "_".join(label.words)):
            return f"{parts[1]}_{parts[3]}".strip("_"), parts[2]
    return "_".join(label.words), ""
