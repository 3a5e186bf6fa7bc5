"""The error that users see, and help with wording it."""

import math
import re
from collections.abc import Iterable, Sequence

# Control characters, those that reverse the direction of writing, and the stand-ins for a file name's stray bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_WORD = re.compile(r"[^\W_]+")
_UNIT = re.compile(
    r"m?s|sec|seconds?|min|h|hours?|k?m[23]?|kg|g|deg|degrees|rad|rpm|[numk]?t|m?nms?|n|a|am2?|v|w|hz|s2|per"
)
# Words of the field that are a slip apart, and mean different things
_TERMS = {"attitude", "altitude", "latitude", "mode", "model", "node", "plan", "plant", "plane", "step", "stop", "star"}
_TERMS |= {
    "start",
    "rate",
    "ratio",
    "date",
    "data",
    "drag",
    "dead",
    "deadband",
    "time",
    "timeout",
    "max",
    "mass",
    "min",
}


class InputError(Exception):
    """Bad input, or a machine that lacks something. The message names the place, the cause and the fix."""


def printable(text: str) -> str:
    """The text with a question mark for each character that could steer a terminal, or that no file can hold."""
    return _UNPRINTABLE.sub("?", text)


def suggestion(name: str, known: Iterable[str], *, most: int = 30) -> str:
    """A sentence that offers a known name which `name` may stand for, or else lists the known names.

    Such a name has the same words, but for a slip of the keys, their order or its unit. Shared letters are not enough.
    """
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    # A key typed without its unit ("altitude") is a prefix of the right one, however short.
    near = [candidate for candidate in by_lower_case if candidate.startswith(name.lower() + "_")]
    distances = {candidate: _distance(name[:200], original) for candidate, original in by_lower_case.items()}
    least = min(distances.values(), default=math.inf)
    near = near or [candidate for candidate, distance in distances.items() if distance == least < math.inf][:2]
    if near:
        return f"Did you mean {' or '.join(repr(by_lower_case[match]) for match in near)}?"
    if not names:
        return "There are none to choose from."
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Choose from: {', '.join(names[:most])}{more}."


def _distance(typed: str, known: str) -> float:
    """Infinite unless the words of one name are among the other's, and are at least half of them."""
    ours, theirs = (_WORD.findall(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", name).lower()) for name in (typed, known))
    if "".join(ours) == "".join(theirs):
        return 0
    ours, theirs = (
        [word for at, word in enumerate(words) if not (at and _UNIT.fullmatch(word))] for words in (ours, theirs)
    )
    fewer, more = sorted([ours, theirs], key=len)
    if not fewer or 2 * len(fewer) < len(more):
        return math.inf
    slips = sum(min(_slips(word, other) for other in more) for word in fewer)
    slips += 0.75 * (len(more) - len(fewer))
    if len(ours) != len(theirs) and len(typed) > 7 and _edits("".join(ours), "".join(theirs)) == 1:
        slips = min(slips, 1)  # an underscore is missing too
    return slips if slips == math.inf else slips + 0.1 * _edits(typed.lower(), known.lower()) / len(known)


def _slips(word: str, other: str) -> float:
    """How many keys slipped, if so few that the word can still be the other. A word may be cut short, too."""
    if word != other and {word, other} <= _TERMS:
        return math.inf
    short, long = sorted([word, other], key=len)
    if len(short) >= 3 and long.startswith(short) and not short.isdigit():
        return 0.5 * (short != long)
    allowed = 0 if len(long) < 4 else 1 if len(long) < 8 else 2
    edits = _edits(word, other) if len(long) - len(short) <= allowed else math.inf
    swapped = sorted(word) == sorted(other) and edits == 1
    is_another_word = len(long) == len(short) == 4 and word[0] != other[0] and not swapped
    return edits if edits <= allowed and not is_another_word else math.inf


def _edits(a: str, b: str) -> int:
    """Letters added, dropped, changed or swapped with the next."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, start=1):
        rows.append(row := [i])
        for j, other in enumerate(b, start=1):
            row.append(min(rows[-2][j] + 1, row[j - 1] + 1, rows[-2][j - 1] + (letter != other)))
            if i > 1 and j > 1 and letter == b[j - 2] and other == a[i - 2]:
                row[j] = min(row[j], rows[-3][j - 2] + 1)
    return rows[-1][-1]


def in_words(items: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
