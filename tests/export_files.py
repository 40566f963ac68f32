"""Writes a simulated wearer in the layouts of the devices' own exports."""

import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from heartwire.replay.simulator import simulate

START = datetime(2025, 1, 15, 23, 59, 55)  # So that midnight falls inside.
UNIX_S = 1_736_935_200
MOVESENSE_UV_PER_COUNT = 0.38147


@cache
def ecg_uv(fs, duration_s=12):
    return np.rint(1000 * simulate(duration_s, fs=fs, seed=2).samples_mv.astype(float)).astype(int)


@cache
def rr_ms():
    return np.rint(1000 * np.diff(simulate(120, seed=2).beat_times_s)).astype(int)


def lines(header, rows):
    return "".join(f"{line}\n" for line in (*header, *rows))


def moment(offset_s):
    return (START + timedelta(seconds=offset_s)).isoformat(timespec="milliseconds")


def polar_ecg(fs=130.4):
    return lines(
        ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"],
        (
            f"{moment(i / fs)};{599_616_000 * 10**9 + round(i * 1e9 / fs)};{i * 1e3 / fs:.3f};{uv}"
            for i, uv in enumerate(ecg_uv(fs))
        ),
    )


def polar_rr():
    starts_s = (rr_ms().cumsum() - rr_ms()) / 1000
    rows = (f"{moment(start_s)};{ms}" for start_s, ms in zip(starts_s, rr_ms(), strict=True))
    return lines(["Phone timestamp;RR-interval [ms]"], rows)


def ecglogger(fs=130.2):
    def row(i, uv):
        extra = f",70,{rr_ms()[i // 110]}" if i % 110 == 50 else ""
        return f"{UNIX_S * 10**9 + round(i * 1e9 / fs)},{uv / 1000}{extra}"

    return lines(["time,ecg,hr,rr,marker"], (row(*each) for each in enumerate(ecg_uv(fs))))


def apple_watch(rate="Sample Rate,512.75 hertz", unit="Unit,µV", mark="."):
    header = [
        "Name,Wearer-17",
        "Date of Birth,1970-02-03",
        "Recorded Date,2025-01-15 10:00:00 +0100",
    ]
    header += ["Symptoms,", "Software Version,1.90", 'Device,"Watch6,2"', rate, "", ""]
    rows = (f"{uv}{mark}25" for uv in ecg_uv(512.75))
    return lines([*header, "Lead,Lead I", unit, ""], rows)


def movesense_counts(fs):
    return np.rint(ecg_uv(fs) / MOVESENSE_UV_PER_COUNT).astype(int)


def movesense_2019(fs=128):
    rows = (f"{52_000 + round(i * 1000 / fs)},{n}" for i, n in enumerate(movesense_counts(fs)))
    return lines(["Timestamp,Count"], rows)


def movesense_2025(fs=200):
    rows = (f"{UNIX_S + i / fs:.7f},{n}" for i, n in enumerate(movesense_counts(fs)))
    return lines(["# exported".ljust(180), "Timestamp,Sample"], rows)


def movesense_json(fs=128, *, log=False, lost=()):
    values = ecg_uv(fs) / 1000 if log else movesense_counts(fs)
    name = "MeasEcgmV" if log else "ecg"
    packets = [
        {name: {"Timestamp": 52_000 + round(i * 1000 / fs), "Samples": values[i : i + 16].tolist()}}
        for i in range(0, len(values), 16)
        if i // 16 not in lost
    ]
    if log:
        return json.dumps({"Samples": [{"TimeDetailed": {"relativeTime": 52_000}}, *packets]})
    return json.dumps({"data": packets})


def bitalino(fs=1000):
    device = {
        "sensor": ["EDA", "ECG"],
        "label": ["A1", "A2"],
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "resolution": [4, 1, 1, 1, 1, 10, 10],
        "sampling rate": fs,
    }
    header = [
        "# OpenSignals Text File Format",
        f"# {json.dumps({'00:00': device})}",
        "# EndOfHeader",
    ]
    counts = np.rint((ecg_uv(fs) / 3000 + 0.5) * 1024).astype(int)
    return lines(header, (f"{(i + 9) % 16}\t0\t0\t0\t0\t7\t{n}\t" for i, n in enumerate(counts)))


def shimmer(fs=1024):
    names = (
        "Timestamp_FormattedUnix_CAL",
        "ECG_EMG_Status1_CAL",
        "ECG_LA-RA_24BIT_CAL",
        "ECG_LL-RA_24BIT_CAL",
    )
    header = ['"sep=\t"', "".join(f"Left_arm_{name}\t" for name in names)]
    rows = (
        f"{moment(i / fs).replace('-', '/').replace('T', ' ')}\t128\t{-uv / 1000}\t{uv / 1000}\t"
        for i, uv in enumerate(ecg_uv(fs))
    )
    return lines([*header, "yyyy/mm/dd hh:mm:ss.000\tno_units\tmV\tmV\t"], rows)


def elite_hrv():
    return "\n".join(map(str, rr_ms()))


def kubios():
    return lines(["# RR data", "# resting, supine"], (f"{ms / 1000:.3f}" for ms in rr_ms()))


def table(fs=250):
    return lines(
        ["time (s),ECG (mV)"], (f"{i / fs},{uv / 1000}" for i, uv in enumerate(ecg_uv(fs)))
    )
