"""One self-contained HTML page: a verdict, then sections of text, tables and figures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from .. import __version__
from ..errors import printable

_PHONE_WIDTH = 54  # characters in a table
_SHORT = 12  # characters that stay on one line, which any number does


@dataclass(frozen=True)
class Hyperlink:
    """A cell that leads to another file, by its relative URL."""

    text: str
    url: str


@dataclass(frozen=True)
class Badge:
    """A cell that says passed or failed, in colour, or `word` in that colour."""

    passed: bool
    word: str = ""


class Unbroken(str):
    """A cell whose text stays on one line, as a number's does."""


Cell = str | float | Hyperlink | Badge


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def is_wide(self) -> bool:
        """Whether its columns cannot stand side by side on a phone, however their text wraps."""
        columns = zip_longest(self.header, *self.rows, fillvalue="")
        return sum(2 + max(map(_least_width, column)) for column in columns) > _PHONE_WIDTH


@dataclass(frozen=True)
class Figure:
    """The markup of a drawing, whose text is already escaped, and what it shows in words."""

    svg: str
    label: str


Block = str | Table | Figure
Marks = Sequence[tuple[float, str]]  # times to mark in plots, with their captions


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    passed: bool
    verdict: str
    description: str
    warnings: Sequence[str]
    sections: Sequence[Section]

    def write(self, path: Path) -> None:
        path.write_text(printable(_template().render(page=self, version=__version__)), encoding="utf-8")


def _text(cell: Cell) -> str:
    if isinstance(cell, Hyperlink | Badge):
        return cell.text if isinstance(cell, Hyperlink) else cell.word or ("passed" if cell.passed else "failed")
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e4 <= abs(cell) < 1e6 else f"{cell:z.4g}"
    return str(cell)


def _markup(cell: Cell) -> Markup:
    """The text, which a browser must not break at the sign of an exponent, or after a plus-minus sign."""
    escaped = str(escape(_text(cell)))
    return Markup(re.sub(r"(?<=[\d)])e-\d+|± [\d.]+", r'<span class="number">\g<0></span>', escaped))


def _is_unbroken(cell: Cell) -> bool:
    return isinstance(cell, Unbroken) or len(_text(cell)) <= _SHORT


def _least_width(cell: Cell) -> int:
    return len(_text(cell)) if _is_unbroken(cell) else max(map(len, re.split(r"(?<!±)\s", _text(cell))))


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _markup
    environment.tests["unbroken"] = _is_unbroken
    return environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
