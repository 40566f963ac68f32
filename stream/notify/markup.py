"""How other people's words, and our links, are written for a service."""

import re
from collections.abc import Callable
from typing import NamedTuple

_LONGEST_TEXT = 300
# Chat services act on these even in plain text.
_MENTION = re.compile(r"@(?=(?:everyone|here|channel|all|room)\b)|<(?=[@!#])")
# Punctuation that some dialect acts on, the start of a list, an emoji's name, and a host's.
_MAY_BE_MARKUP = re.compile(r"[^\w ,.:;%'/()…·-]|_|^\W|^\d+[.)]|[:;][^\d ]|:\d+:\D|\.[^\W\d]")


class Markup(NamedTuple):
    """``text`` takes someone else's words, and ``link`` a label and an address."""

    text: Callable[[str], str]
    link: Callable[[str, str], str]


def _one_line(text: str) -> str:
    """Keep words to one short line that summons nobody."""
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT - 1]}…"
    line = "".join(each if each.isprintable() else " " for each in text)
    return _MENTION.sub("\\g<0>\N{ZERO WIDTH SPACE}", line)


def _literal(text: str) -> str:
    """Dialects differ in what a backslash escapes, but all leave a code span as it is."""
    line = _one_line(text).replace("`", "'")
    return f"`{line}`" if _MAY_BE_MARKUP.search(line) else line


def _inline_link(label: str, url: str) -> str:
    return f"[{label}]({url.replace('(', '%28').replace(')', '%29')})"


PLAIN = Markup(_one_line, lambda label, url: url)  # Apprise escapes it where HTML is wanted.
MARKDOWN = Markup(_literal, _inline_link)
