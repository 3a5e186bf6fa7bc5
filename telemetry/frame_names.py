"""The frame that a table states: in a column of its own, in its header or in its title."""

import re
from collections.abc import Sequence

from ..errors import InputError
from .celestial import FRAMES, frame_named
from .written_units import words

INERTIAL = "an inertial frame"  # of which there are several, 0.3° apart
_INERTIAL_NAMES = {"eci", "inertial", "gci", "gei"}
_FOREIGN = (
    r"b1950|m50|eme1950|ecliptic|eclip\w*|(earth)?mj2000ec|gse|gsm|lvlh|rtn|ric|rsw|vvlh|ned|enu|nec|cirs|tirs"
    r"|[a-z]*ofepoch"
)
_BODIES = {"luna", "moon", "lunar", "mars", "heliocentric", "barycentric"}
_AS_A_TIME = r"(?i)\b(since|from|past|after|epoch\W*)\s*J2000\b|\bJ2000\W*(s|sec|seconds|days?|epoch|time)\b"
_ORDINARY = r"\b(mod|Mod|tod|[Gg]eo|GEO|fixed|ned|Ned|Ric|nec)\b"  # words that a title may have for other reasons
_OF_A_FRAME = r"(?i)frame|coord|system|axes"


def frame_option(name: str, flag: str, others: Sequence[str] = ()) -> str:
    if not (frame := frame_named(name)):
        raise InputError(f"{flag}: {name!r} is not one of {', '.join([*FRAMES, *others])}.")
    return frame


def declared_frame(name: str, given: str | None, what: str, notes: list[str]) -> str:
    """Of a format that has a place for it. `given` by --orbit-frame overrules it."""
    frame = frame_named(name)
    if given and given not in FRAMES:
        raise InputError(
            f"--orbit-frame {given} is for a table of latitudes, and this file states its own. Leave it out."
        )
    if given and frame not in (None, given):
        notes.append(f"{what} is {name}, but --orbit-frame {given} is followed.")
    if not (frame := given or frame):
        raise InputError(
            f"{what} is {name!r}. Export it in one of {', '.join(FRAMES)}, or say which it is with --orbit-frame."
        )
    return frame


def frames_in_header(names: Sequence[str]) -> list[str]:
    return _frames([word for name in names for word in (*words(name), "")], bodies=True)


def frames_in_title(title: str) -> list[str]:
    """A line that speaks of frames has the say. WGS 84 may be there for its constants, so it counts only alone."""
    lines = re.sub(_AS_A_TIME, " ", title).split("\n")
    telling = [line for line in lines if re.search(_OF_A_FRAME, line)]
    for text in ("\n".join(telling), re.sub(rf"(?<!earth.)(?<!Earth.){_ORDINARY}", " ", "\n".join(lines))):
        for without in (r"(?i)wgs\W?84", "^$"):
            if found := _frames(words(re.sub(without, " ", text)), bodies=False):
                return found
    named = (re.search(r"(?i)(frame|coord\w*[ _]sys\w*|axes)\s*[:=]\s*([A-Za-z].{0,40})", line) for line in telling)
    return [name[2].strip() for name in named if name and not re.search("(?i)body|sensor|craft|geo[dc]e", name[2])][:1]


def _frames(said: list[str], *, bodies: bool) -> list[str]:
    """Ours by their own names, and others as they are written. A longer name goes before its parts."""
    found, at = [], 0
    while at < len(said):
        for size in (4, 3, 2, 1):
            parts = said[at : at + size]
            joined = "".join(parts) if all(parts) and len(parts) == size else ""
            foreign = re.fullmatch(_FOREIGN, joined) or (bodies and joined in _BODIES)
            if frame := joined.upper() if foreign else INERTIAL if joined in _INERTIAL_NAMES else frame_named(joined):
                found.append(frame)
                break
        at += size
    exact = [frame for frame in dict.fromkeys(found) if frame != INERTIAL]
    if {*exact} <= {"EME2000", "GCRF", "ICRF"}:  # as in ICRF/J2000. They are a metre apart
        exact = exact[:1]
    return (
        exact if exact and (exact != ["ITRF"] or INERTIAL not in found) else [*exact, *[INERTIAL] * (INERTIAL in found)]
    )


def stated_frame(
    in_column: Sequence[str],
    names: Sequence[str],
    title: str,
    given: str | None,
    where: str,
    flag: str,
    notes: list[str],
) -> tuple[str, str]:
    """One of FRAMES, INERTIAL or nothing, and what says so. `given` by the flag overrules the file."""
    cells = [found[0] if len(found := frames_in_header([cell])) == 1 else cell for cell in in_column]
    said = {"its column": cells, "the header": frames_in_header(names), "the title": frames_in_title(title)}
    exact = {place: [each for each in dict.fromkeys(found) if each != INERTIAL] for place, found in said.items()}
    place = next((place for place in said if exact[place]), "") or next((place for place in said if said[place]), "")
    if given:
        if place and exact[place] and given not in exact[place]:
            notes.append(f"{where}: {place} says {exact[place][0]}, but {flag} {given} is followed.")
        return given, flag
    if not place:
        return "", ""
    stated = list(dict.fromkeys([*exact["its column"], *exact["the header"]] or said[place]))
    inertial = INERTIAL in (*cells, *said["the header"])
    if place == "the title" and inertial and stated == ["ITRF"]:  # the title speaks of other columns
        return INERTIAL, "the header"
    if len(stated) > 1 or (inertial and stated == ["ITRF"]):
        raise InputError(f"{where}: the frame may be {' or '.join([*stated, INERTIAL][:2])}. Say which with {flag}.")
    if stated[0] not in (*FRAMES, INERTIAL):
        raise InputError(
            f"{where}: {place} says {stated[0][:40]!r}, which is not one of {', '.join(FRAMES)}. Export it in one of "
            f"those or, if it is one, say which with {flag}."
        )
    return stated[0], place
