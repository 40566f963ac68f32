"""Write the version 1 fixtures, from simulated data: python -m tests.stream.make_fixtures

Once a version has been released, its fixtures are never made again.
"""

import asyncio
import contextlib
import shutil
import sqlite3
import tempfile
from pathlib import Path

from heartwire.replay.simulator import Sinus
from heartwire.stream import checkpoint
from heartwire.stream.database import FILE_NAME
from heartwire.stream.events import Acknowledgement
from heartwire.stream.messages import FeedbackMessage
from heartwire.stream.store import AlertStore
from tests.stream.rig import Rig
from tests.stream.support import T0, ecg_messages, only_alerts, racing

FOLDER = Path(__file__).with_name("fixtures") / "v1"
SAVED_S, JOURNALLED_S, DURATION_S = 40, 45, 70


def signal():
    """A tachycardia that is open in all the fixtures."""
    return ecg_messages("bed-1", DURATION_S, script=[Sinus(5, DURATION_S - 5, bpm=135)])


async def write(data_dir):
    """Leave the database as a crash would: with checkpoints, and input that is in none yet."""
    rig = await Rig(data_dir).restart()
    await rig.send(*signal()[:SAVED_S], racing("strap-1"))
    beat = next(each for each in reversed(rig.events) if each.type == "label")
    await rig.send(FeedbackMessage(stream="bed-1", label="S", cluster=beat.cluster))
    await rig.worker.save_all()
    await rig.send(*signal()[SAVED_S:JOURNALLED_S])

    alerts = only_alerts(rig.events)
    alert = next(each for each in alerts if (each.stream, each.kind) == ("bed-1", "tachycardia"))
    t = T0 + SAVED_S
    seen = Acknowledgement(
        stream=alert.stream,
        id=f"{alert.id}/acknowledged",
        t=t,
        at=t,
        alert=alert.id,
        episode=alert.episode,
        by="central-station",
    )
    store = AlertStore(rig.database)
    store.tie_to("a single process")
    store.add(store.number([*alerts, seen]))

    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, data in rig.journal.checkpoints():
        (FOLDER / f"{name}.snapshot").write_bytes(checkpoint.unpack(data, name).snapshot)
    rig.database.close()
    with contextlib.closing(sqlite3.connect(data_dir / FILE_NAME)) as db:
        db.execute("VACUUM")
    shutil.copyfile(data_dir / FILE_NAME, FOLDER / FILE_NAME)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(write(Path(scratch)))
    print(f"Wrote {FOLDER}")
