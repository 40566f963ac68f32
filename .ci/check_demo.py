"""Check that the installed ``heartwire demo`` serves its dashboard and finds beats."""

import asyncio
import re
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import urljoin

from heartwire.stream.client import subscribe

BEATS_WANTED = 5
DEMO_S = 60


def wait_for_url(demo: subprocess.Popen[str]) -> str:
    for line in demo.stderr or ():
        print(line, end="")
        if found := re.search(r"Dashboard at (\S+)", line):
            return found[1]
    sys.exit("the demo ended without serving a dashboard")


def check_dashboard(url: str) -> None:
    """Fetch the page and what it links to; a file left out of the wheel raises HTTPError."""
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    page = fetch(url, timeout=10).read().decode()
    links = re.findall(r'(?:src|href)="([\w./-]+)"', page)
    if "Synthetic data" not in page or not links:
        sys.exit(f"this is not the demo's dashboard:\n{page}")
    for link in links:
        fetch(urljoin(f"{url}/", link), timeout=10).close()


async def check_beats(url: str) -> None:
    async with subscribe(url, streams=["bed-1"], types=["beat"]) as beats:
        for _ in range(BEATS_WANTED):
            await anext(beats)


def main() -> None:
    heartwire = Path(sys.executable).with_name("heartwire")
    command = [heartwire, "demo", "--port", "0", "--duration", str(DEMO_S)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = wait_for_url(demo)
            check_dashboard(url)
            asyncio.run(asyncio.wait_for(check_beats(url), DEMO_S))
        finally:
            demo.terminate()
    if demo.returncode:
        sys.exit(f"the demo ended with status {demo.returncode}")
    print("The demo serves its dashboard and finds beats.")


if __name__ == "__main__":
    main()
