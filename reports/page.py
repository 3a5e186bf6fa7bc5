"""One self-contained HTML page: a verdict, then sections of text, tables and figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2

from .. import __version__


@dataclass(frozen=True)
class Link:
    """A cell that leads to another file, by its relative URL."""

    text: str
    url: str


@dataclass(frozen=True)
class Outcome:
    """A cell that says passed or failed, in colour, or `word` in that colour."""

    passed: bool
    word: str = ""


class Unbroken(str):
    """A cell whose text stays on one line, as a number's does."""

    unbroken = True


Cell = str | float | Link | Outcome


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Figure:
    """An SVG element whose text is already escaped, and what it shows in words."""

    svg: str
    label: str
    wide: bool = True  # it is drawn for the page's whole width


Block = str | Table | Figure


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
        path.write_text(_template().render(page=self, version=__version__), encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = lambda value: f"{value:.4g}" if isinstance(value, float) else value
    return environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
