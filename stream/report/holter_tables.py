"""The Holter figures as the report's opening cards and its hourly table."""

from collections.abc import Iterator
from html import escape
from itertools import groupby
from operator import attrgetter

from heartwire.detectors.catalogue import RHYTHM_TITLES
from heartwire.stream.report.digest import UNLABELLED, Digest
from heartwire.stream.report.holter import (
    HOUR_S,
    PAUSE_S,
    RATE_WINDOW_S,
    RUN_BEATS,
    Ectopy,
    Figures,
    Holter,
    Moment,
    Run,
)
from heartwire.stream.report.markup import paragraph, row, table
from heartwire.stream.report.times import Times, duration

_NOT_KNOWN, _NO_VALUE = "not known", "\N{EN DASH}"
_GROUPS = (("", 3), ("Rate, bpm", 3), ("", 1), ("Ventricular", 3), ("Supraventricular", 3), ("", 2))
_ECTOPY = ("Beats", "Couplets", "Runs")
_TITLES = ("Hour", "Minutes", "Beats", "Low", "Mean", "High", "Pauses", *_ECTOPY * 2)

Line = tuple[str, str, str]
"""A title, a value, and what qualifies it."""


def cards(digest: Digest, holter: Holter, times: Times) -> Iterator[str]:
    whole = holter.figures()
    has_labels = bool(digest.beats.labels.strip(UNLABELLED))
    no_labels = "" if has_labels else "Beats are classed from an ECG only."
    runs = f"A run is {RUN_BEATS} or more in a row."
    yield _card("Recording", _recording(digest, whole), "Noise and lost signal are left out.")
    yield _card(
        "Heart rate",
        _rates(whole, times),
        f"Lowest and highest are means over {RATE_WINDOW_S:g} s of clean, unbroken signal.",
    )
    for title, ectopy in (
        ("Ventricular beats", whole.ventricular),
        ("Supraventricular beats", whole.supraventricular),
    ):
        yield _card(title, _ectopy(ectopy, whole.beats, times), runs if ectopy else no_labels)
    yield _card("Pauses", _pauses(whole, times), _about_pauses(digest, whole))
    yield _card("Atrial fibrillation", _af(holter, whole, times), _about_af(digest, holter))


def hourly(holter: Holter, times: Times) -> Iterator[str]:
    rows, last_day = [], ""
    # Many hours with nothing in them take one row.
    for is_empty, group in groupby(holter.hours(), key=lambda hour: _is_empty(hour[1])):
        hours = list(group)
        for start_t, figures in hours[:1] if is_empty else hours:
            day = times.day(start_t)
            name = f"{day if day != last_day else ''} {times.hour(start_t)}".strip()
            if is_empty and len(hours) > 1:
                name += f" to {times.hour(hours[-1][0] + HOUR_S)}"
            rows.append(row([name, *_cells(figures)]))
            last_day = day
    rows.append(row(["Total", *_cells(holter.figures())], "total"))
    yield table("numbers", (*_TITLES, "AF, min", "Alerts"), rows, _GROUPS)
    yield paragraph(
        "Minutes are those analysed, and a dash stands for what is not known. "
        "A couplet, run, pause or alert counts in the hour in which it began."
    )


def _card(title: str, lines: list[Line], remark: str) -> str:
    rows = "".join(
        f"<dt>{escape(name)}</dt><dd><b>{escape(value)}</b> <span>{escape(detail)}</span></dd>"
        for name, value, detail in lines
    )
    return f"<article><h3>{title}</h3><dl>{rows}</dl>{remark and paragraph(remark)}</article>"


def _recording(digest: Digest, whole: Figures) -> list[Line]:
    length_s = digest.span[1] - digest.span[0]
    left_out = len(digest.beats.times_s) - whole.beats
    commonest = max(digest.rhythm_windows, key=digest.rhythm_windows.__getitem__, default="unknown")
    rhythm = digest.summary.rhythm if digest.summary else commonest
    return [
        ("Length", duration(length_s), ""),
        ("Analysed", duration(whole.analysed_s), f"({_share(whole.analysed_s, length_s)})"),
        ("Beats", f"{whole.beats:,}", f"and {left_out:,} left out" if left_out else ""),
        ("Mostly", RHYTHM_TITLES.get(rhythm, rhythm), ""),
    ]


def _rates(whole: Figures, times: Times) -> list[Line]:
    def extreme(title: str, rate: Moment | None) -> Line:
        if rate is None:
            return title, "", _NOT_KNOWN
        return title, f"{rate.value:.0f} bpm", f"at {times.moment(rate.t)}"

    mean = ("", _NOT_KNOWN) if whole.mean_bpm is None else (f"{whole.mean_bpm:.0f} bpm", "")
    return [
        extreme("Lowest", whole.lowest_bpm),
        ("Mean", *mean),
        extreme("Highest", whole.highest_bpm),
    ]


def _ectopy(ectopy: Ectopy | None, beats: int, times: Times) -> list[Line]:
    def told(title: str, run: Run) -> Line:
        return title, f"{run.beats:,} beats, {run.bpm:.0f} bpm", f"at {times.moment(run.t)}"

    if ectopy is None:
        return [("Total", "", _NOT_KNOWN)]
    lines = [
        ("Total", f"{ectopy.beats:,}", f"({_share(ectopy.beats, beats)} of beats)"),
        ("Singles", f"{ectopy.singles:,}", ""),
        ("Couplets", f"{ectopy.couplets:,}", ""),
        ("Runs", f"{len(ectopy.runs):,}", ""),
    ]
    if ectopy.runs:
        lines.append(told("Longest run", max(ectopy.runs)))
        lines.append(told("Fastest run", max(ectopy.runs, key=attrgetter("bpm"))))
    return lines


def _pauses(whole: Figures, times: Times) -> list[Line]:
    title, longest = f"From {PAUSE_S:g} s", whole.longest_silence_s
    if whole.pauses is None or longest is None:
        return [(title, "", _NOT_KNOWN)]
    name = "Longest" if whole.pauses else "Longest RR"
    return [
        (title, f"{whole.pauses:,}", ""),
        (name, f"{longest.value:,.2f} s", f"at {times.moment(longest.t)}"),
    ]


def _about_pauses(digest: Digest, whole: Figures) -> str:
    if digest.beats.times_s and digest.beats.are_of_pulse:
        return "A pulse cannot tell a pause from a beat too weak to be felt."
    return "Missing signal is not a pause." + " A missed beat can pass for one." * bool(
        whole.pauses
    )


def _af(holter: Holter, whole: Figures, times: Times) -> list[Line]:
    if whole.af_s is None:
        return [("Burden", "", _NOT_KNOWN)]
    judged = f"of {duration(whole.judged_s)} judged"
    lines = [
        ("Burden", _share(whole.af_s, whole.judged_s), judged),
        ("Episodes", f"{len(holter.af_episodes_s):,}", ""),
    ]
    if longest := max(holter.af_episodes_s, default=None):
        lines.append(("Longest", duration(longest.value), f"from {times.moment(longest.t)}"))
    return lines


def _about_af(digest: Digest, holter: Holter) -> str:
    """Keep a burden of 0 from misleading where the alert was off, or the evidence fell short."""
    windows = digest.rhythm_windows
    if holter.af_episodes_s or not windows["AF"]:
        return ""
    share = _share(windows["AF"], windows.total())
    return f"No alert was raised, but {share} of the rhythm windows looked like AF."


def _share(part: float, whole: float) -> str:
    pct = 100 * part / whole if whole else 0.0
    return "under 0.1 %" if 0 < pct < 0.05 else f"{round(pct, 1):g} %"


def _is_empty(figures: Figures) -> bool:
    return not (figures.analysed_s or figures.beats or figures.alerts or figures.pauses)


def _cells(figures: Figures) -> list[str]:
    low, high = (each and each.value for each in (figures.lowest_bpm, figures.highest_bpm))
    numbers = [figures.beats, low, figures.mean_bpm, high, figures.pauses]
    for each in (figures.ventricular, figures.supraventricular):
        numbers += (each.beats, each.couplets, len(each.runs)) if each else [None] * 3
    return [
        _minutes(figures.analysed_s),
        *(_NO_VALUE if number is None else f"{number:,.0f}" for number in numbers),
        _NO_VALUE if figures.af_s is None else _minutes(figures.af_s),
        f"{figures.alerts:,}",
    ]


def _minutes(seconds: float) -> str:
    return "<1" if 0 < seconds <= 30 else f"{seconds / 60:,.0f}"
