"""The words in a written date: months, weekdays, the half of the day and the zone, in English or another language."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from .zones import SCALE_NAMES, UTC_NAMES, is_zone_word

Phrases = tuple[tuple[str, ...], ...]  # the words between each two numbers of a cell

_LANGUAGES = (
    "de fr es it pt pt_PT nl ru uk pl cs sk sl hr sr bg ro hu el tr sv da nb fi et lv lt ca zh zh_Hant ja ko vi id ms "
    "th hi ar he"
)
_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_ENGLISH_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = {"t", "at", "of", "the", "on", "st", "nd", "rd", "th", "h", "m", "s", "min", "sec", "hrs", "doy"}
_FOREIGN_FILLERS = {"um", "uhr", "à", "às", "alle", "ore", "om", "kl", "klo", "г", "года", "в", "alas", "o", "r"}  # noqa: RUF001
_BESIDE_A_MONTH = {"de", "del", "den", "le", "di"}
_HALVES = {"am": "am", "morning2": "am", "pm": "pm", "afternoon2": "pm", "evening1": "pm"}  # of the Unicode CLDR
_MOST_PHRASES = 100


@dataclass(frozen=True)
class Meaning:
    """What a cell's words say."""

    month: int = 0
    half: str = ""  # am or pm
    zone: str = ""
    scale: str = ""
    unknown: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Vocabulary:
    months: dict[str, int]
    weekdays: set[str]
    halves: dict[str, str]
    fillers: set[str] = field(default_factory=set)


def letter_runs(text: str) -> tuple[str, ...]:
    """With the marks that some scripts write their vowels in."""
    return tuple("".join(each if unicodedata.category(each)[0] in "LM" else " " for each in text).split())


def meanings(rows_by_phrases: Mapping[Phrases, int]) -> dict[Phrases, Meaning]:
    """Words that are not English are looked up in the languages that explain the most rows, if those agree."""
    found = {phrases: _meaning(phrases, _english()) for phrases in rows_by_phrases}
    foreign = Counter({each: rows_by_phrases[each] for each in found if 0 < len(found[each].unknown) <= 6})
    if not foreign:
        return found
    asked = [phrases for phrases, _ in foreign.most_common(_MOST_PHRASES)]
    answers = [{each: _meaning(each, _vocabulary(language)) for each in asked} for language in _LANGUAGES.split()]
    scores = [sum(foreign[each] for each in asked if not answer[each].unknown) for answer in answers]
    best = [answer for answer, score in zip(answers, scores, strict=True) if score == max(scores)]
    for phrases in asked:
        if len(agreed := {answer[phrases] for answer in best}) == 1 and not next(iter(agreed)).unknown:
            found[phrases] = agreed.pop()
    return found


def _meaning(phrases: Phrases, vocabulary: _Vocabulary) -> Meaning:
    known = {*vocabulary.months, *vocabulary.weekdays, *vocabulary.halves, *vocabulary.fillers}
    said = [word for phrase in phrases for word in _joined(phrase, known)]
    months = [word for word in said if word.lower() in vocabulary.months]
    months = months[1:] if len(months) == 2 and months[0].lower() in vocabulary.weekdays else months  # mar, 12 mar
    halves, zones, scales, unknown = set(), set(), set(), months[1:]
    for word in said:
        if word.lower() in vocabulary.halves:
            halves.add(vocabulary.halves[word.lower()])
        elif word.upper() in UTC_NAMES:
            zones.add("UTC")
        elif word.upper() in SCALE_NAMES:
            scales.add(SCALE_NAMES[word.upper()])
        elif word.lower() in known or (months and vocabulary.fillers > _FILLERS and word.lower() in _BESIDE_A_MONTH):
            continue
        elif is_zone_word(word) or re.fullmatch("[A-Z]{2,4}T", word):
            zones.add(word)
        else:
            unknown.append(word)
    unknown += [word for kind in (halves, zones, scales) if len(kind) > 1 for word in sorted(kind)]
    month = vocabulary.months[months[0].lower()] if months else 0
    half, zone, scale = (min(kind, default="") for kind in (halves, zones, scales))
    return Meaning(month, half, zone, scale, tuple(unknown))


def _joined(phrase: tuple[str, ...], known: set[str]) -> list[str]:
    """Words that are known together, as p and m are, become one."""
    said, at = [], 0
    while at < len(phrase):
        size = next((size for size in (3, 2) if "".join(phrase[at : at + size]).lower() in known), 1)
        said.append("".join(phrase[at : at + size]))
        at += size
    return said


@cache
def _english() -> _Vocabulary:
    months = {name[:length]: number for number, name in enumerate(_ENGLISH_MONTHS.split(), 1) for length in (3, 9)}
    weekdays = {name[:length] for name in _ENGLISH_DAYS.split() for length in (3, 4, 5, 9)}
    return _Vocabulary(months | {"sept": 9}, weekdays, {"am": "am", "pm": "pm"}, _FILLERS)


@cache
def _vocabulary(language: str) -> _Vocabulary:
    from babel import Locale

    def named(table: Any) -> list[tuple[str, Any]]:
        forms = [table[context][width] for context in ("format", "stand-alone") for width in ("wide", "abbreviated")]
        names = [(unicodedata.normalize("NFKC", name), key) for form in forms for key, name in form.items()]
        return [("".join(letter_runs(name)).lower(), key) for name, key in names if not re.search(r"\d", name)]

    locale = Locale.parse(language)
    months = dict(named(locale.months)) | ({"mrz": 3} if language == "de" else {})
    for short in {name[:3] for name in months} - {*months}:  # as programs cut them
        if len(numbers := {number for name, number in months.items() if name.startswith(short)}) == 1:
            months[short] = numbers.pop()
    halves = _english().halves | {name: _HALVES[key] for name, key in named(locale.day_periods) if key in _HALVES}
    weekdays = {
        name[:length] for name, _ in named(locale.days) for length in (3, 99) if not re.fullmatch("[a-z]", name)
    }
    return _Vocabulary(months, weekdays, halves, _FILLERS | _FOREIGN_FILLERS)
