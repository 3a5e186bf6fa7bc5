"""InfluxDB's annotated CSV and its line protocol, as plain tables."""

import csv
import io
import re

from ...errors import InputError

_ANNOTATION = re.compile(r'(?m)^(?:.{0,2000}[,;\t])?"?#(?:group|datatype|default)\b.*$')
_HEADER = re.compile(r'(?m)^"?\W?"?result"?\W"?table\b.*$')
_NAME = r"(?:[^\s,=\\]|\\.)+"
_FIELD = re.compile(rf'({_NAME})=("(?:[^"\\]|\\.)*"|[^\s,]+)')
_POINT = re.compile(rf"({_NAME})((?:,{_NAME}={_NAME})*) ({_FIELD.pattern}(?:,{_FIELD.pattern})*) (?P<time>-?\d+)\s*")


def plain_tables(text: str, where: str) -> list[str]:
    """The tables in the text, each with its header. Any other text is given back alone, as it is."""
    head = text[:100_000]
    if ("#" in head and _ANNOTATION.search(head)) or _HEADER.search(head):
        return _by_header(_ANNOTATION.sub("", text))
    lines = [line for line in head.split("\n")[:50] if line.strip() and not line.startswith(("#", "CREATE DATABASE"))]
    return [_from_points(text, where)] if lines and len(lines[0]) < 10_000 and _POINT.fullmatch(lines[0]) else [text]


def _by_header(text: str) -> list[str]:
    """An answer repeats its header, with other tags for other measurements. Lines keep their numbers."""
    headers = list(_HEADER.finditer(text))
    kinds = list(dict.fromkeys(header[0] for header in headers))
    if not 1 < len(kinds) <= 100:
        return [text]
    ends = [*(header.start() for header in headers[1:]), len(text)]
    parts = [(header[0], text[header.start() : end]) for header, end in zip(headers, ends, strict=True)]
    lead = "\n" * text.count("\n", 0, headers[0].start())
    tables = []
    for kind in kinds:
        body = "".join(part if own == kind else "\n" * part.count("\n") for own, part in parts)
        tables.append(lead + body if body.startswith(kind) else body.lstrip("\n"))
    return tables


def _from_points(text: str, where: str) -> str:
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["time_unix", "_measurement", "_field", "_value"])
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.startswith(("#", "CREATE DATABASE")):
            continue
        if len(line) > 100_000 or not (point := _POINT.fullmatch(line)):
            raise InputError(
                f"{where}, line {number}: not a point of InfluxDB's line protocol with a time. Correct it."
            )
        series = "/".join([point[1], *(value for _, value in _FIELD.findall(point[2]))]).replace("\\", "")
        for name, value in _FIELD.findall(point[3]):
            writer.writerow([point["time"], series, name.replace("\\", ""), re.sub(r'(?<=\d)[iu]$|^"|"$', "", value)])
    return table.getvalue()
