"""Prints every alert. Started again, it carries on with those that it missed.

python examples/subscriber.py http://127.0.0.1:8765 cursor.txt
"""

import asyncio
import math
import sys
from pathlib import Path

from heartwire import Alert, HeartwireError, subscribe


def load(cursor_file: Path) -> int:
    return int(cursor_file.read_text()) if cursor_file.exists() else 0


def save(cursor_file: Path, cursor: int | None) -> None:
    draft = cursor_file.with_name(f"{cursor_file.name}.new")
    draft.write_text(str(cursor))
    draft.replace(cursor_file)


async def follow(url: str, cursor_file: Path) -> None:
    alerts = subscribe(url, types=["alert"], after=load(cursor_file), reconnect_s=math.inf)
    async for alert in alerts:
        assert isinstance(alert, Alert)
        print(f"{alert.stream}: {alert.kind} {alert.state} ({alert.reason})", flush=True)
        # Saved second: a crash between the two repeats an alert, and never loses one.
        save(cursor_file, alerts.cursor)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: subscriber.py URL CURSOR_FILE")
    try:
        asyncio.run(follow(sys.argv[1], Path(sys.argv[2])))
    except HeartwireError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass
