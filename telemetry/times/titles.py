"""What a table's title, comments or attributes say of the zone or scale of its times."""

import re

from ...errors import InputError
from .time_labels import without_zone
from .zones import ABBREVIATIONS, SCALE_NAMES, UTC_NAMES, VAGUE_ZONES, parse_zone

_KEY = re.compile(
    r"(?i)\b(time ?(zone|scale|system|base|standard|offset|reference)|tz|(utc|gmt) ?off(set)?\w*( \w+)?|zeit(zone"
    r"|basis))\b"
    r"\s*[:=]?\s*(?P<value>\S.*)"
)
_ABOUT_TIMES = re.compile(r"(?i)time|stamp|\bzone|clock|epoch|dates|zeit|calendar")
_OF_SOMETHING_ELSE = re.compile(r"(?i)station|\bsite|location|operator|export|created|generated|saved|download|printed")
_ONE_TIME = re.compile(r"\d:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]M\s*)?\(?([A-Za-z]|[-+]\d)")
_GPS_TIME = re.compile(
    r"(?i)\bgps ?-?(time|sec|week|zeit)|\b(time|timestamp|clock|epoch)s?\W+((are|is|in|given)\W+)*gps\b"
)
_NO_SHIFT = re.compile(r"(?i)[-+]?0+([:.]0+)?|z|zulu|none|(coordinated )?universal( time)?.*|standard|gregorian")
# Ways to name a zone that do not tell its offset
_SOME_ZONE = re.compile(
    r"(?i)\w+ (standard|daylight|summer) time|(ahead of|behind) (utc|gmt)|ortszeit|heure (locale|de \w+)|hora (local"
    r"|de \w+)"
    r"|ora locale|hor.rio (local|de \w+)|(北京|本地|当地)时间|(日本|現地)時間|московск\w+|местн\w+ врем\w+"
)
_TOKENS = {*UTC_NAMES[2:5], *SCALE_NAMES, *ABBREVIATIONS, *VAGUE_ZONES} - {"GPS", "A1", "GAL", "CT", "PT", "LT"}


def stated_in_title(title: str, where: str) -> tuple[str, str]:
    """The zone or scale that is given for the rows, and else one that is only mentioned or is not understood."""
    stated, mentioned = list[str](), list[str]()
    for clause in re.split(r"[\n;]", title):
        rest, zone = without_zone(clause[:1000])
        rest = rest.replace("_", " ")
        key = _KEY.search(rest)
        said = key["value"] if key else rest
        found = [zone] if zone else _names(said, keyed=bool(key))
        if key and not found and not _NO_SHIFT.fullmatch(said.strip()):
            mentioned.append(repr(clause.strip("#%/! ")[:60]))
        elif some := _SOME_ZONE.search(rest):
            (stated if found and found != ["UTC"] else mentioned).extend(
                found if found and found != ["UTC"] else [some[0]]
            )
        elif _OF_SOMETHING_ELSE.search(rest) or (
            _ONE_TIME.search(clause) and not re.search(r"(?i)\ball\b|times\b", rest)
        ):
            mentioned += found if zone or _ABOUT_TIMES.search(rest) or _ONE_TIME.search(clause) else []
        elif key or _ABOUT_TIMES.search(rest) or (len(re.findall(r"\w+", rest)) <= (not zone) + 1 and ":" not in rest):
            stated += found
        elif zone:
            mentioned += found
    names = list(dict.fromkeys(stated))
    names = [name for name in names if name not in VAGUE_ZONES] or names[:1]
    if len(names) > 1:
        raise InputError(
            f"{where}: the title speaks of times in both {names[0]} and {names[1]}. Give --time-zone or --time-scale."
        )
    return next(iter(names), ""), next((name for name in mentioned if parse_zone(name) != parse_zone("UTC")), "")


def _names(text: str, *, keyed: bool) -> list[str]:
    """A word in lower case, or a long one such as Central, counts only after a key or beside the word time."""
    found = ["GPS"] * bool(_GPS_TIME.search(text) or (keyed and re.match(r"(?i)\W*gps\b", text)))
    for word in re.findall(r"[^\W_]+", text):
        if (name := word.upper()) in _TOKENS:
            near = re.search(rf"(?i){word}\W+(\w+\W+)?time|(time|stamp|calendar)s?\W+((are|is|in)\W+)*{word}", text)
            if keyed or near or (word.isupper() and len(word) < 5):
                found.append("UTC" if name in UTC_NAMES else SCALE_NAMES.get(name, name))
    return found
