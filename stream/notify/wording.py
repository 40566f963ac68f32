"""What a message says."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

from heartwire.detectors.catalogue import catalogue, in_words
from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.stream.notify.markup import PLAIN, Markup
from heartwire.stream.notify.policy import PRIORITIES
from heartwire.stream.notify.state import Episode, Notice

MAX_CHARACTERS = 1800  # With its title, this fits the chat services that stop at 2,000.

_MOST_IN_FULL = 5
_DASHBOARD = "the dashboard"
_YEAR_2001_S = 1e9
_TITLES = catalogue(Settings()).alerts
_WEB_SCHEMES = {"http": "http", "https": "https", "ws": "http", "wss": "https"}
_ROUTE = re.compile(r"/v1/(publish|subscribe|request)$")
_NOT_FOR_A_TITLE = re.compile(r"[^\w .,:/#+'()-]")


class Message(NamedTuple):
    title: str
    body: str
    tone: Literal["info", "success", "warning", "failure"]


def base_url(url: str, what: str) -> str:
    """Return a monitor's http(s) address, without the query or fragment that could hold a token.

    Raises:
        InputError: It does not repeat ``url``, which may be a secret address in the wrong place.
    """
    with contextlib.suppress(ValueError, KeyError):
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.hostname and parts.port != 0 and "@" not in parts.netloc:
            path = _ROUTE.sub("", parts.path.rstrip("/"))
            return f"{_WEB_SCHEMES[parts.scheme]}://{parts.netloc}{path}"
    raise InputError(f"{what} must be like https://HOST:PORT, with no user or password")


def link(link_url: str, episode: Episode) -> str:
    fields = {"id": episode.stream, "t": episode.onset_t, "episode": episode.id}
    return f"{link_url}/#/review?{urlencode(fields, quote_via=quote)}"


def compose(
    episodes: Sequence[Episode],
    notices: Sequence[Notice],
    link_url: str,
    *,
    dropped: int = 0,
    max_characters: int = MAX_CHARACTERS,
    markup: Markup = PLAIN,
) -> Message:
    """Fold everything into one message: the gravest in full, then a line each, then a count.

    The gravest episode and the notices are whole even if they alone exceed ``max_characters``.
    """
    news = [f"{clock(each.t)}: {markup.text(each.text)}" for each in notices]
    if not episodes and not dropped:
        latest = notices[-1]
        return Message(latest.title, "\n\n".join(news), "success" if latest.is_good else "failure")

    ordered = sorted(episodes, key=_urgency)

    def body(in_full: int, listed: int) -> str:
        blocks = [_in_full(each, link_url, markup) for each in ordered[:in_full]]
        lines = [_headline(each, markup) for each in ordered[in_full:listed]]
        if ordered[listed:] or dropped:
            lines.append(_count(ordered[listed:], dropped))
        if lines:
            blocks.append("\n".join([*lines, markup.link(_DASHBOARD, f"{link_url}/")]))
        return "\n\n".join(blocks + news)

    in_full = listed = 1
    while listed < min(len(ordered), _MOST_IN_FULL):
        if len(body(listed + 1, listed + 1)) > max_characters:
            break
        in_full = listed = listed + 1
    while listed < len(ordered) and len(body(in_full, listed + 1)) <= max_characters:
        listed += 1

    if not ordered:
        return Message("Alerts were missed", body(0, 0), "warning")
    # Apprise does not escape titles, and some services read markup in them.
    title = _NOT_FOR_A_TITLE.sub("·", _headline(ordered[0], PLAIN))
    if others := len(ordered) - 1 + dropped:
        title += f", and {others} more"
    is_high = ordered[0].priority == "high"
    return Message(title, body(in_full, listed), "failure" if is_high else "warning")


def compose_test(link_url: str, markup: Markup) -> Message:
    body = f"Alerts of {markup.link(_DASHBOARD, f'{link_url}/')} can reach you here."
    return Message("Test from Heartwire", body, "info")


def clock(t: float) -> str:
    """Give the local time with its zone. A recording that counts from zero has no time of day."""
    if t >= _YEAR_2001_S:
        with contextlib.suppress(ValueError, OverflowError, OSError):
            return f"{datetime.fromtimestamp(t).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    return f"{t:.0f} s"


def _urgency(episode: Episode) -> tuple[float, ...]:
    return *episode.urgency, episode.end_t is not None, episode.acknowledged, -episode.onset_t


def _headline(episode: Episode, markup: Markup) -> str:
    stream, title = episode.stream, _TITLES.get(episode.kind) or in_words(episode.kind)
    when = f", late: at {clock(episode.onset_t)}" if episode.is_backlog else ""
    return f"{markup.text(stream)}: {markup.text(title)} ({episode.priority} priority{when})"


def _in_full(episode: Episode, link_url: str, markup: Markup) -> str:
    began = f"Began {clock(episode.onset_t)}: {markup.text(episode.reason)}"
    lines = [_headline(episode, markup), began]
    if episode.end_t is not None:
        lines.append(f"Ended {clock(episode.end_t)}: {markup.text(episode.outcome)}")
    if episode.is_backlog:
        lines.append("It was found in signal that came late, and says nothing of the present.")
    elif episode.late:
        lines.append("The alert was late: its signal was already old when it was analysed.")
    elif episode.background and episode.kind != "conflict":
        lines.append("It comes from a second device or clock on this id, not from the live signal.")
    if episode.acknowledged:
        lines.append("Someone has acknowledged it.")
    return "\n".join([*lines, markup.link("Open the strip", link(link_url, episode))])


def _count(episodes: Sequence[Episode], dropped: int) -> str:
    counts = Counter(each.priority for each in episodes)
    parts = [f"{counts[each]} {each}" for each in PRIORITIES if counts[each]]
    parts += [f"{dropped} no longer kept here"] if dropped else []
    return f"And {len(episodes) + dropped} more: {', '.join(parts)}"
