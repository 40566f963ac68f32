"""Latency against load, as a picture."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.lab.report import Row

_FORMATS = (".svg", ".png", ".pdf")


def check_chart_path(path: Path) -> None:
    """Raise `InputError` now, and not after minutes of measuring."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a chart's name must end in {', '.join(_FORMATS)}, not {path.name!r}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent} for the chart")


def draw_latency(rows: Iterable[Row], series_columns: tuple[str, ...], path: Path) -> None:
    """Draw p99 and, dotted, p50. Rows that agree in ``series_columns`` make one line."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    series: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    for row in rows:
        name = ", ".join(_describe(column, row[column]) for column in series_columns)
        if row["p99_ms"] is not None:
            streams, p50_ms, p99_ms = (
                float(row[key] or 0) for key in ("streams", "p50_ms", "p99_ms")
            )
            series[name].append((streams, p50_ms, p99_ms))
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in series.items():
        loads, p50s_ms, p99s_ms = zip(*sorted(points), strict=True)
        [line] = axes.plot(loads, p99s_ms, "o-", label=name)
        axes.plot(loads, p50s_ms, ".:", color=line.get_color())
    axes.set(xlabel="ECG streams", ylabel="ms: p99 solid, p50 dotted", yscale="log", xlim=(0, None))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.grid(which="both", alpha=0.25)
    axes.legend(fontsize="small")
    try:
        with rc_context({"svg.fonttype": "none"}):
            figure.savefig(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _describe(column: str, value: object) -> str:
    return value if isinstance(value, str) else f"{column} {value}"
