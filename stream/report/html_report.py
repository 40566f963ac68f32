"""Results as one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from heartwire.detectors.beats.records import Cluster
from heartwire.stream.report.alert_pages import alert_strips, alert_tables
from heartwire.stream.report.digest import UNLABELLED, Digest
from heartwire.stream.report.holter import Holter
from heartwire.stream.report.holter_tables import cards, hourly
from heartwire.stream.report.markup import PAGE_WIDTH, definitions, figure, paragraph, section
from heartwire.stream.report.overview import DISCLAIMER, remarks
from heartwire.stream.report.svg import Axis, Plot, time_axis, value_axis
from heartwire.stream.report.times import Times

_TREND_TITLES = {
    "hr_bpm": "Heart rate, bpm",
    "rmssd_ms": "RMSSD, ms",
    "sdnn_ms": "SDNN, ms",
    "st_uv": "ST deviation, µV",
    "activity_g": "Activity, g",
    "dfa_alpha1": "DFA \N{GREEK SMALL LETTER ALPHA}1",
}
_SHADES = ("missing", "low", "medium", "high")  # From the bottom up.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render_report(
    digest: Digest, times: Times, clusters: Sequence[Cluster], notes: Iterable[tuple[str, str]]
) -> str:
    """Return ``NAME.html``. ``notes`` say under their titles where the signal came from."""
    name, holter = escape(digest.stream), Holter(digest)
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    start, end = map(times.in_full, digest.span)
    zone = "All times are UTC." if times.is_dated else "Times count from the start."
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name} · Heartwire</title><style>{style}{_footer(digest.stream)}</style>",
        f"<header><h1>{name}</h1><p><b>{start} to {end}.</b> {zone}</p>",
        f"{paragraph(DISCLAIMER)}</header>",
        section("summary", "Summary", cards(digest, holter, times)),
        section("notes", "Findings and notes", [definitions([*remarks(digest), *notes])]),
        section("hours", "Hour by hour", hourly(holter, times)),
        section("trends", "Trends", _trends(digest, times)),
        section("poincare", "Poincaré plot", _poincare(digest)),
        section("clusters", "Beat clusters", _clusters(clusters)),
        section("alerts", "Alerts", alert_tables(digest, times)),
        section("strips", "Strips", alert_strips(digest, times)),
    ]
    return "\n".join(page)


def _footer(stream: str) -> str:
    """Name the stream on each printed sheet. Every character is escaped, so that it stays text."""
    escaped = "".join(f"\\{ord(each):06x}" for each in stream)
    return f'@page {{ @bottom-left {{ content: "{escaped}"; }} }}'


def _trends(digest: Digest, times: Times) -> Iterable[str]:
    x = time_axis(*digest.span, times.tick)
    for name, title in _TREND_TITLES.items():
        windows_s = [window_s for each, window_s in digest.trends if each == name]
        if not windows_s:
            continue
        window_s = min(windows_s)
        trend = digest.trends[name, window_s]
        times_s, means = trend.points()
        if np.isnan(means).all():
            continue
        is_rate = name == "hr_bpm"
        y = value_axis(means, least_range=20 if is_rate else 0)
        plot = Plot(x, y, PAGE_WIDTH, 190 if is_rate else 120)
        if is_rate:
            _shade_alerts(plot, digest)
        plot.line(times_s, means)
        detail = f"over {window_s:g} s"
        if trend.step_s > window_s:
            detail += f", averaged again over {trend.step_s:g} s"
        if is_rate and digest.episodes:
            detail += "; alerts are shaded, and missing signal is grey"
        yield figure(title, detail, [plot])


def _shade_alerts(plot: Plot, digest: Digest) -> None:
    spans: dict[str, list[tuple[float, float]]] = {style: [] for style in _SHADES}
    for episode in digest.episodes.values():
        alert = episode.raised
        style: str = "missing" if alert.kind in ("signal_lost", "no_data") else alert.priority
        spans[style].append((alert.t, alert.t + episode.duration_s))
    for shade in _SHADES:
        plot.bands(spans[shade], shade)


def _poincare(digest: Digest) -> Iterable[str]:
    rr_ms = np.array(digest.beats.rr_ms)
    pairs = np.flatnonzero(~np.isnan(rr_ms[:-1] + rr_ms[1:]))
    if not len(pairs):
        return
    is_ectopic = np.array([label not in ("N", UNLABELLED) for label in digest.beats.labels])
    # Two intervals are bounded by three beats.
    near_ectopic = is_ectopic[pairs - 1] | is_ectopic[pairs] | is_ectopic[pairs + 1]
    axis = value_axis(np.nanquantile(rr_ms, [0.002, 0.998]), least_range=200)
    plot = Plot(axis, axis, 458, 420)
    plot.line([axis.low, axis.high], [axis.low, axis.high], "grid")
    for chosen, style in ((pairs[near_ectopic], "ectopic"), (pairs[~near_ectopic], "usual")):
        plot.dots(rr_ms[chosen], rr_ms[chosen + 1], style)
    colours = "; orange beside a beat that is not N" if near_ectopic.any() else ""
    yield figure("Next interval against this one, ms", f"{len(pairs):,} pairs{colours}", [plot])


def _clusters(clusters: Sequence[Cluster]) -> Iterable[str]:
    if not clusters:
        return
    y = value_axis(np.concatenate([each.waveform_uv for each in clusters]) / 1000)
    for cluster in sorted(clusters, key=lambda each: -each.count):
        times_ms = 1000 * (np.arange(len(cluster.waveform_uv)) / cluster.fs - cluster.lead_s)
        plot = Plot(Axis(times_ms[0], times_ms[-1], 200), y, 230, 160)
        style = "trace" if cluster.label == "N" else "trace ectopic"
        plot.line(times_ms, np.array(cluster.waveform_uv) / 1000, style)
        title = f"{cluster.label} \N{MULTIPLICATION SIGN} {cluster.count:,}"
        yield figure(title, f"cluster {cluster.cluster}, mV by ms", [plot])
