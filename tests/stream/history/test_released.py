"""Every release must open a data folder with version 1 of the history. It is never made again.

It came from `every_signal("bed-1", 30)`, and its last 10 s are still staged.
"""

import shutil
from pathlib import Path

import numpy as np

from tests.stream.history.support import asking, samples_in, serving
from tests.stream.support import T0


async def test_it_opens_whole(tmp_path):
    shutil.copytree(Path(__file__).with_name("released"), tmp_path, dirs_exist_ok=True)
    for_ever = {"history_hours": 1e6, "retention_days": 1e5}
    async with serving(tmp_path, **for_ever) as service, asking(service) as ask:
        signals = await ask("signals", "bed-1", since=T0, until=T0 + 30)
        timeline = await ask("timeline", "bed-1", bins=3)
        episodes = (await ask("episodes", "bed-1"))["episodes"]
    sums = [
        np.sum(samples_in(signals, *each)).round(2) for each in (["ecg"], ["ppg"], ["acc", "z"])
    ]
    assert sums == [996624.0, 4015258.7, -0.09]
    assert timeline["beats"] == [15, 25, 25]
    assert timeline["quality"] == ["good"] * 3
    assert "tachycardia" in [steps[0]["kind"] for steps in episodes]
    assert len(timeline["alerts"]) == len(episodes)
