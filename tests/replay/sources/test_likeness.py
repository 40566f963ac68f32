"""Unnamed columns are told apart by their values, and a reading that cannot be true is refused."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from heartwire.replay.sources import SourceError, SourceOptions, open_all, open_source
from heartwire.replay.sources.exports.likeness import Content, judge
from tests.export_files import ecg_uv, lines, rr_ms

BEATS_MS = np.cumsum([0, *rr_ms()])


@pytest.fixture
def read(tmp_path):
    def read(rows, header=(), **options):
        (tmp_path / "a.csv").write_text(lines(header, rows))
        (source,) = open_all(str(tmp_path / "a.csv"), SourceOptions(**options))
        if isinstance(source, SourceError):
            raise source
        return source

    return read


@pytest.mark.parametrize("name", ["mitdb/203", "mitdb/207", "nstdb/118e06", "cudb/cu01"])
@pytest.mark.parametrize(("fs", "hum"), [(125, 0), (500, 40), (1000, 0), (2000, 10)])
def test_counts_of_real_ecg_are_never_intervals(data_dir, name, fs, hum):
    recording = open_source(data_dir / name)
    mv = resample_poly(next(recording.pieces())[-7200:], fs, round(recording.fs))
    counts = 512 + 100 * (mv - np.median(mv)) + hum * np.sin(np.arange(len(mv)) * 100 * np.pi / fs)
    assert judge(np.rint(counts)) is Content.SAMPLES


@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/119", "mitdb/203", "mitdb/209", "mitdb/232"])
def test_real_intervals_are_known_in_any_rhythm(data_dir, name):
    values = np.rint(
        np.concatenate([x.rr_ms for x in open_source(data_dir / name, rr=True).pieces()])
    )
    for count in 60, 400, 3000:
        assert judge(values[:count]) is judge(values[:count] / 1000) is Content.INTERVALS


def test_a_steady_recovery_is_no_list_of_beat_times():
    assert judge(400.0 + np.cumsum(np.resize([1, 2, 1, 3], 60))) is Content.INTERVALS


def test_slow_breathing_is_no_waveform():
    wave = 900 + 90 * np.sin(np.cumsum(np.random.default_rng(0).normal(0.58, 0.1, 600)))
    assert judge(np.rint(wave)) is Content.INTERVALS


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (BEATS_MS, {}),
        (1.7e12 + BEATS_MS, {}),
        (BEATS_MS * 4, {"fs": 4000}),
        ([f"{i},{ms / 1000},N" for i, ms in enumerate(BEATS_MS)], {}),
        ([f"{t / 1000} {ms} {60000 // ms}" for t, ms in zip(BEATS_MS, rr_ms(), strict=False)], {}),
        ([f"{ms:,}".replace(",", "'") + " ms" for ms in rr_ms()], {}),
        ([str(rr_ms().tolist())], {}),
    ],
)
def test_beats_in_other_shapes(read, rows, options):
    (piece,) = read(rows, **options).pieces()
    np.testing.assert_allclose(piece.rr_ms, rr_ms(), atol=1e-3)


def test_a_thousands_mark_may_come_long_after_the_first_lines(read):
    (piece,) = read([*np.resize(np.minimum(rr_ms(), 999), 5000), "1.024"], ["rr"]).pieces()
    assert piece.rr_ms[-1] == 1024


def test_hours_of_interval_training_beside_their_times_are_no_pulse(read):
    ms = np.rint(400 + np.arange(20_000) % 700 / 4 + np.sin(np.arange(20_000) / 50))
    rows = [f"{end_ms / 1000},{each}" for end_ms, each in zip(ms.cumsum(), ms, strict=True)]
    assert read(rows, ["t,rr"]).reading.endswith("RR intervals in ms")


def test_counts_beside_milliseconds_are_not_intervals_beside_seconds(read):
    rows = [f"{i},{1000 + uv // 5}" for i, uv in enumerate(ecg_uv(1000))]
    with pytest.raises(SourceError, match="add --fs"):
        read(rows)


def test_a_pulse_is_known_by_name_or_by_its_values(read, data_dir):
    path = data_dir / "challenge-2015" / "a103l"
    counts = np.rint(2000 * open_source(path, lead="PLETH", unit="mV").read_all()[:7500])
    assert read(counts, fs=250).reading == "a table: its values as a pulse at 250 Hz"
    assert all(read(ecg_uv(250), [name], fs=250).ppg for name in ("PPG", "Pulse"))
    assert read(ecg_uv(250), fs=250, signals="pulse").ppg.fs == 250
    with pytest.raises(
        SourceError, match=r"look like an optical pulse.*--signals pulse or --lead 0"
    ):
        read(counts, fs=250, unit="uV")
    assert read(counts, fs=250, unit="uV", lead=0).reading.endswith("ECG at 250 Hz, in uV")


@pytest.mark.parametrize(
    ("rows", "header", "cause"),
    [
        (BEATS_MS * 36 // 100, [], "sample numbers of beats; add --fs"),
        ([*rr_ms(), 20_000_000], ["rr"], "5.6 h of silence"),
        ([*rr_ms(), *rr_ms()[:70] / 1000], ["rr"], "too short or too long for a heart"),
        ([",".join(map(str, ecg_uv(250)[i : i + 900])) for i in range(60)], [], r"^.{0,500}$"),
    ],
    ids=["samples", "long interval", "two units", "many columns"],
)
def test_what_is_weak_or_absurd_is_an_error(read, rows, header, cause):
    with pytest.raises(SourceError, match=cause):
        read(rows, header)
