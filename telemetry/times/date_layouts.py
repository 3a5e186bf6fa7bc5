"""Where the fields of a written time stand. Cells that differ only in their digits are laid out once."""

import re
from dataclasses import dataclass, field

from .date_words import Phrases, letter_runs
from .zones import parse_zone

Span = tuple[int, int]

# In a shape every digit is a 0.
_REGION = re.compile(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]*[a-z]){1,2}\b")
_OFFSET = re.compile(
    r"(?:0:00(?:[.,:]0+)?(?:\s*[AP]M)?|[T _]0{6}(?:[.,]0+)?|T0000|0{14}|(?P<named>UTC|GMT))\s*"
    r"(?P<offset>(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)(?![0:./-])"
)
_DAYS = re.compile(r"^\s*(0{1,5}) ?(?:days?|d)\b,? *")
_COLON_DATE = re.compile(r"(?<![0:])(?:(?:0000|00):000(?=[:/ T-]0)|0000:00:00(?=[ T]0))")
_CLOCK = re.compile(r"(?<![0+])(0+):(00?)(?::(00?)(?:(?:[.,]|:(?=000))(0+))?)?(?![0:])")
_UNIT_MARKS = re.compile("(?<=0) ?[年月日時时点分秒년월일시분초]")
_PUNCTUATION = re.compile(r"[^\w\s\-.,/:;=_()\[\]'\"\u200e\u200f\u060c\u0300-\u0e7f]")


@dataclass
class DateLayout:
    """The spans of a shape's digits by their meaning, and its words."""

    date: list[Span] = field(default_factory=list)
    clock: list[Span] = field(default_factory=list)  # hours, minutes, and perhaps seconds and their decimals
    days: Span | None = None  # of an elapsed time
    offset: tuple[int, Span, Span] | None = None  # its sign, hours and minutes
    region: str = ""
    phrases: Phrases = ()


def layout_of_shape(shape: str) -> DateLayout | None:
    """None if something in it is neither a field, a word nor a separator."""
    layout = DateLayout()

    def take(span: Span) -> Span:
        nonlocal shape
        shape = shape[: span[0]] + "\0" * (span[1] - span[0]) + shape[span[1] :]
        return span

    shape = _UNIT_MARKS.sub(lambda mark: " " * len(mark[0]), shape).replace("UT0", "UT ")
    if (region := _REGION.search(shape)) and parse_zone(region[0]):
        layout.region = region[0]
        take(region.span())
    if offset := _OFFSET.search(shape):
        layout.offset = (-1 if offset["sign"] == "-" else 1), offset.span("hours"), offset.span("minutes")
        take((offset.start("named") if offset["named"] else offset.start("offset"), offset.end()))
        for remark in re.finditer(r"\([^()0]*\)| m=[-+]0+\.0+$|(?<=\0 )[-+]00(00)?$", shape):  # of JavaScript and Go
            take(remark.span())
    if days := _DAYS.match(shape):
        layout.days = days.span(1)
        take(days.span())
    if date := _COLON_DATE.search(shape):
        layout.date = _numbers(shape, *date.span())
        take(date.span())
        shape = shape.replace("\0:", "\0 ")
    if clock := _CLOCK.search(shape):
        layout.clock = [clock.span(group) for group in (1, 2, 3, 4) if clock[group]]
        take(clock.span())
        if re.search(r"\0[.,]0+(?![0./-])", shape[clock.end() - 1 :]) or re.match(r"\s*-\0", shape):
            return None  # decimals of a minute, or a negative time
    rest = _numbers(shape, 0, len(shape))
    has_month = any(
        len(word) > 2 and word.upper() != "UTC" for word in letter_runs(shape[: rest[1][0]] if rest[1:] else "")
    )
    if clock or layout.date:
        layout.date += rest if clock else []
        layout.clock = layout.clock or _clock_fields(rest, shape)
    else:
        rest = _compact(rest)
        count = 1 if rest and _length(rest[0]) > 5 else 2 if has_month or _is_ordinal(rest) else 3
        layout.date, layout.clock = rest[:count], _clock_fields(rest[count:], shape)
        if rest[count:] and not layout.clock:
            return None
    layout.date = _date_fields(layout.date, timed=bool(layout.clock))
    layout.phrases = tuple(filter(None, map(letter_runs, re.split("[0\0]+", shape))))
    return None if _PUNCTUATION.search(shape.replace("\0", "")) else layout


def _numbers(shape: str, first: int, last: int) -> list[Span]:
    return [digits.span() for digits in re.compile("0+").finditer(shape, first, last)]


def _length(span: Span) -> int:
    return span[1] - span[0]


def _cut(span: Span, *lengths: int) -> list[Span]:
    starts = [span[0] + sum(lengths[:at]) for at in range(len(lengths))]
    return [(start, start + length) for start, length in zip(starts, lengths, strict=True) if length]


def _is_ordinal(numbers: list[Span]) -> bool:
    return len(numbers) > 1 and _length(numbers[1]) == 3


def _compact(numbers: list[Span]) -> list[Span]:
    """A date and a clock in one run of digits, apart."""
    lengths = (
        {12: (8, 4), 13: (7, 6), 14: (8, 6), 17: (8, 6, 3), 20: (8, 6, 6)}.get(_length(numbers[0])) if numbers else None
    )
    return [*_cut(numbers[0], *lengths), *numbers[1:]] if lengths else numbers


def _date_fields(numbers: list[Span], *, timed: bool) -> list[Span]:
    if len(numbers) != 1:
        return numbers
    lengths = {8: (4, 2, 2), 7: (4, 3), 6: (2, 2, 2) if timed else (6,)}.get(_length(numbers[0]))
    return _cut(numbers[0], *lengths) if lengths else numbers


def _clock_fields(numbers: list[Span], shape: str) -> list[Span]:
    """Of a clock without colons, as in 130000.5, 13-00-00 or 13h00."""
    if numbers and _length(numbers[0]) in (4, 6, 9):
        numbers = [*_cut(numbers[0], 2, 2, *{4: (), 6: (2,), 9: (2, 3)}[_length(numbers[0])]), *numbers[1:]]
        if len(numbers) == 3 and numbers[2][0] != numbers[1][1]:
            return []
    decimals = len(numbers) == 4 and (shape[numbers[3][0] - 1] in ".," or _length(numbers[3]) in (3, 6))
    return numbers if (len(numbers) in (2, 3) or decimals) and all(_length(each) <= 2 for each in numbers[:3]) else []
