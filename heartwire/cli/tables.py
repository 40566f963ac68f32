"""Prints the results of ``evaluate`` and ``bench``."""

import json

from heartwire.lab.report import Table


def print_tables(tables: list[Table], as_json: bool) -> None:
    """Print aligned tables, or one JSON object with a list of rows under each table's name."""
    if as_json:
        print(json.dumps({table.name: table.rows for table in tables}, indent=2))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable

    # Wide enough that no figure is ever cut short; the terminal wraps what does not fit.
    console = Console(markup=False, highlight=False, width=200)
    for table in tables:
        if not table.rows:
            continue
        grid = RichTable(box=box.SIMPLE_HEAD)
        for column, value in table.rows[0].items():
            grid.add_column(column, justify="left" if isinstance(value, str) else "right")
        for row in table.rows:
            grid.add_row(*("-" if value is None else str(value) for value in row.values()))
        console.print(table.title, style="bold")
        console.print(grid)
