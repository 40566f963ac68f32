"""Writes small WFDB records for tests."""

import numpy as np
import wfdb

from heartwire.replay import simulator as sim


def write_record(path, leads, *, fs=250, fmt="16", unit="mV", gain=200):
    """Write ``leads``, a dict of name to samples in ``unit``, and return ``path``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    count = len(leads)
    wfdb.wrsamp(
        path.name,
        fs=fs,
        units=[unit] * count,
        sig_name=list(leads),
        p_signal=np.column_stack(list(leads.values())).astype(float),
        fmt=[fmt] * count,
        adc_gain=[gain] * count,
        baseline=[0] * count,
        write_dir=str(path.parent),
    )
    return path


def write_annotations(path, marks, *, extension="atr", fs=250):
    """Write ``marks``, each (seconds, symbol) or (seconds, symbol, note), and return ``path``."""
    path.parent.mkdir(parents=True, exist_ok=True)
    header_path = path.with_suffix(".hea")
    if not header_path.exists():
        header_path.write_text(f"{path.name} 0 {fs} 0\n")
    wfdb.wrann(
        path.name,
        extension,
        sample=np.array([round(mark[0] * fs) for mark in marks]),
        symbol=[str(mark[1]) for mark in marks],
        aux_note=[mark[2] if len(mark) > 2 else "" for mark in marks],
        write_dir=str(path.parent),
    )
    return path


def write_simulation(path, simulation):
    """Write a simulation's signal and beats, and return ``path``."""
    write_record(path, {"II": simulation.samples_mv}, fs=simulation.fs)
    beats = list(zip(simulation.beat_times_s, simulation.beat_labels, strict=True))
    return write_annotations(path, beats, fs=simulation.fs)


def write_patients(folder, count):
    """Write an ltstdb whose episodes are ischaemic and rate-related by turns."""
    for number in range(count):
        kind = "rtst" if number % 2 else "st"
        effort = [sim.Sinus(40, 60, bpm=130)] if number % 2 else []
        simulation = sim.simulate(130, seed=number, script=[sim.StShift(35, 75), *effort])
        path = write_simulation(folder / f"ltstdb/s2{number:03}1", simulation)
        marks = (40, f"({kind}0-51"), (70, f"a{kind}0-200"), (105, f"{kind}0-49)")
        write_annotations(path, [(t, "s", text) for t, text in marks], extension="sta")
