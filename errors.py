"""The error that users see, and help with wording it."""

import difflib
import re
from collections.abc import Iterable, Sequence

# Control characters, those that reverse the direction of writing, and the stand-ins for a file name's stray bytes.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(Exception):
    """Bad input, or a machine that lacks something. The message names the place, the cause and the fix."""


def printable(text: str) -> str:
    """The text with a question mark for each character that could steer a terminal, or that no file can hold."""
    return _UNPRINTABLE.sub("?", text)


def suggestion(name: str, known: Iterable[str], *, most: int = 30) -> str:
    """A sentence that offers the known name nearest to `name`, or else lists the known names."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    # A key typed without its unit ("altitude") is a prefix of the right one, however short.
    near = [candidate for candidate in by_lower_case if candidate.startswith(name.lower() + "_")]
    near = near or difflib.get_close_matches(name.lower()[:200], by_lower_case, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(repr(by_lower_case[match]) for match in near)}?"
    if not names:
        return "There are none to choose from."
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Choose from: {', '.join(names[:most])}{more}."


def in_words(items: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
