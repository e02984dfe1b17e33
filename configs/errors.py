"""The error for input that a user can correct, and the wording that its messages share."""

import difflib
from collections.abc import Iterable

_LONGEST_QUOTE = 60


class InputError(ValueError):
    """A file or an argument is wrong. The message says where, and what is allowed."""


def quote(value: object) -> str:
    """A user's value as a message shows it: short, with control characters spelled out."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the likeliest choice, or else all of them."""
    known = {choice.casefold(): choice for choice in choices}
    word = word.casefold()[:_LONGEST_QUOTE]
    # The commonest slip is to leave out a key's unit.
    close = [name for name in known if name.rpartition("_")[0] == word]
    close = close or difflib.get_close_matches(word, known, n=1, cutoff=0.7)
    if close:
        return f"did you mean {known[close[0]]!r}?"
    names = list(known.values())
    return "allowed: " + (", ".join(names[:30]) or "none") + (", ..." if names[30:] else "")
