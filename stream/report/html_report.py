"""Results as one HTML page that needs no other file, no network and no script."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from heartwire.detectors.beats.records import Cluster
from heartwire.detectors.events import Strip
from heartwire.stream.report.digest import UNLABELLED, Digest, Episode
from heartwire.stream.report.overview import DISCLAIMER, facts, span
from heartwire.stream.report.svg import Axis, Floats, Plot, time_axis, value_axis
from heartwire.stream.report.times import Times, clock

_PAGE_WIDTH = 960
_TREND_TITLES = {
    "hr_bpm": "Heart rate, bpm",
    "rmssd_ms": "RMSSD, ms",
    "sdnn_ms": "SDNN, ms",
    "st_uv": "ST deviation, µV",
    "activity_g": "Activity, g",
    "dfa_alpha1": "DFA \N{GREEK SMALL LETTER ALPHA}1",
}
_INTERVALS = "RR, ms"
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render_report(
    digest: Digest, times: Times, clusters: Sequence[Cluster], notes: Iterable[tuple[str, str]]
) -> str:
    """Write ``NAME.html``. ``notes`` say under their titles where the signal came from."""
    name = escape(digest.stream)
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    told = [*notes, *facts(digest)]
    rows = "".join(f"<dt>{escape(title)}</dt><dd>{escape(text)}</dd>" for title, text in told)
    episodes = sorted(digest.episodes.values(), key=lambda episode: episode.raised.t)
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{name} · Heartwire</title><style>{style}</style>",
        f"<h1>{name}</h1><p>{DISCLAIMER} Times count from the start.</p><dl>{rows}</dl>",
        _section("trends", "Trends", _trends(digest)),
        _section("poincare", "Poincaré plot", _poincare(digest)),
        _section("clusters", "Beat clusters", _clusters(clusters)),
        _section("alerts", "Alerts", (_alert(digest, each) for each in episodes)),
    ]
    return "\n".join(page)


def _section(name: str, title: str, figures: Iterable[str]) -> str:
    content = "\n".join(figures) or "<p>None.</p>"
    return f'<section id="{name}"><h2>{title}</h2><div>{content}</div></section>'


def _figure(title: str, detail: str, plots: Iterable[Plot], style: str = "") -> str:
    return (
        f'<figure class="{escape(style)}"><figcaption><b>{escape(title)}</b> {escape(detail)}'
        f"</figcaption>{''.join(plot.render(title) for plot in plots)}</figure>"
    )


def _trends(digest: Digest) -> Iterable[str]:
    # The first beat may come long after the start.
    duration_s = digest.span[1]
    for name, title in _TREND_TITLES.items():
        windows_s = [window_s for each, window_s in digest.trends if each == name]
        if not windows_s:
            continue
        times_s, means = digest.trends[name, min(windows_s)].points()
        if np.isnan(means).all():
            continue
        is_rate = name == "hr_bpm"
        y = value_axis(means, least_range=20 if is_rate else 0)
        plot = Plot(
            time_axis(digest.span[0], duration_s, clock), y, _PAGE_WIDTH, 190 if is_rate else 120
        )
        for episode in digest.episodes.values() if is_rate else ():
            end_s = episode.end.t if episode.end else duration_s
            plot.bands([(episode.raised.t, end_s)], episode.raised.priority)
        plot.line(times_s, means)
        shading = "; alerts are shaded" if is_rate and digest.episodes else ""
        yield _figure(title, f"over {min(windows_s):g} s{shading}", [plot])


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
    yield _figure("Next interval against this one, ms", f"{len(pairs):,} pairs{colours}", [plot])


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
        yield _figure(title, f"cluster {cluster.cluster}, mV by ms", [plot])


def _alert(digest: Digest, episode: Episode) -> str:
    alert = episode.raised
    traces = list(_traces(alert.strip)) if alert.strip else []
    what = f" ({'; '.join(each.title for each in traces)})" if traces else ""
    detail = f"{alert.priority} priority, {span(episode)}: {episode.reason}{what}"
    return _figure(digest.alert_title(alert.kind), detail, _stack(traces), alert.priority)


class _Trace(NamedTuple):
    title: str
    times_s: Floats
    values: Floats
    least_range: float


def _traces(strip: Strip) -> Iterator[_Trace]:
    if strip.samples and strip.fs:
        for name, samples in [(strip.lead, strip.samples), *(strip.other_leads or {}).items()]:
            times_s = strip.t + np.arange(len(samples)) / strip.fs
            yield _Trace(f"{name or 'ECG'}, mV", times_s, np.array(samples) / 1000, 1)
    elif strip.rr_ms:
        rr_ms = np.array(strip.rr_ms)
        yield _Trace(_INTERVALS, strip.t + rr_ms.cumsum() / 1000, rr_ms, 200)
    for title, trace in (("pulse", strip.ppg), ("acceleration, g", strip.acc)):
        if trace:
            times_s = trace.t + np.arange(len(trace.samples)) / trace.fs
            yield _Trace(title, times_s, np.array(trace.samples) / 1000, 1)


def _stack(traces: list[_Trace]) -> Iterator[Plot]:
    """Plot each on the same time axis."""
    for title, times_s, values, least_range in traces:
        start_s, end_s = min(x.times_s[0] for x in traces), max(x.times_s[-1] for x in traces)
        y, height = value_axis(values, least_range), 160 if len(traces) == 1 else 110
        plot = Plot(time_axis(start_s, end_s, clock), y, _PAGE_WIDTH, height)
        plot.line(times_s, values)
        if title == _INTERVALS:
            plot.dots(times_s, values, "beats")
        if len(traces) > 1:
            plot.name(title)
        yield plot
