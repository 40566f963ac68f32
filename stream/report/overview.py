"""A recording's results in words, for the terminal and for the report."""

from collections import Counter
from collections.abc import Callable

from heartwire.detectors.catalogue import in_words
from heartwire.stream.report.digest import UNLABELLED, Digest, Episode
from heartwire.stream.report.times import clock

DISCLAIMER = "Heartwire is not a medical device. Check every result against the trace."


def facts(digest: Digest) -> list[tuple[str, str]]:
    """Return the headline results, each under its title."""
    summary = digest.summary
    if summary is None:
        return []
    labels = Counter(digest.beats.labels.replace(UNLABELLED, ""))
    by_class = ", ".join(f"{count:,} {label}" for label, count in labels.most_common())
    burden = f", AF burden {summary.af_burden_pct:g} %" if summary.af_burden_pct else ""
    found = [
        ("Duration", clock(summary.duration_s)),
        ("Beats", f"{summary.beats:,}" + (f" ({by_class})" if by_class else "")),
        ("Mean rate", "unknown" if summary.hr_bpm is None else f"{summary.hr_bpm:g} bpm"),
        ("Rhythm", summary.rhythm + burden),
        ("Alerts", _counted(summary.alerts, digest.alert_title) or "none"),
    ]
    return found + remarks(digest)


def remarks(digest: Digest) -> list[tuple[str, str]]:
    """Return the findings, and what the summary says of the input and the settings."""
    summary = digest.summary
    found = list(map(digest.catalogue.tell, digest.findings.values()))
    if summary and summary.counts:
        found.append(("Counts", _counted(summary.counts, in_words)))
    if summary and summary.suggestion:
        found.append(("Suggestion", summary.suggestion))
    return found


def span(episode: Episode) -> str:
    """Return when an episode began, and how long it lasted."""
    return clock(episode.raised.t) + (f" for {episode.duration_s:,.1f} s" if episode.end else "")


def _counted(counts: dict[str, int], title: Callable[[str], str]) -> str:
    return ", ".join(f"{title(name)} {count:,}" for name, count in counts.items())
