"""The few pieces that a report's HTML is made of. Each escapes the text that it is given."""

from collections.abc import Iterable, Sequence
from html import escape

from heartwire.stream.report.svg import Plot

PAGE_WIDTH = 960


def section(name: str, title: str, parts: Iterable[str]) -> str:
    """Put finished ``parts`` under a heading. Without any, there is no section."""
    content = "\n".join(parts)
    return content and f'<section id="{name}"><h2>{title}</h2><div>{content}</div></section>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def definitions(rows: Iterable[tuple[str, str]]) -> str:
    items = "".join(f"<dt>{escape(title)}</dt><dd>{escape(text)}</dd>" for title, text in rows)
    return items and f"<dl>{items}</dl>"


def figure(title: str, detail: str, plots: Iterable[Plot], style: str = "") -> str:
    return (
        f'<figure class="{escape(style)}"><figcaption><b>{escape(title)}</b> {escape(detail)}'
        f"</figcaption>{''.join(plot.render(title) for plot in plots)}</figure>"
    )


def row(cells: Sequence[str], style: str = "") -> str:
    """The first cell names the row."""
    first, *rest = map(escape, cells)
    data = "".join(f"<td>{cell}</td>" for cell in rest)
    return f'<tr class="{escape(style)}"><th scope="row">{first}</th>{data}</tr>'


def table(
    style: str, titles: Sequence[str], rows: Iterable[str], groups: Sequence[tuple[str, int]] = ()
) -> str:
    """``groups`` gives a title above so many columns, from the left."""
    above = "".join(f'<th colspan="{width}">{escape(title)}</th>' for title, width in groups)
    head = f'<tr class="groups">{above}</tr>' if groups else ""
    head += f"""<tr>{"".join(f'<th scope="col">{escape(title)}</th>' for title in titles)}</tr>"""
    return (
        f'<div class="wide"><table class="{style}"><thead>{head}</thead>'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )
