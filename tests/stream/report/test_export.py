import io
import subprocess
import sys
import zipfile
from datetime import datetime

import numpy as np
import pytest
import wfdb
from msgspec.structs import replace

from heartwire.detectors.errors import InputError
from heartwire.replay import simulator as sim
from heartwire.stream.history.sample_blocks import Piece
from heartwire.stream.messages import RrMessage, acc_message, ppg_message
from heartwire.stream.report.export import write_export
from tests.detectors.support import beat_times, of_type
from tests.stream.report.exporting import CATALOGUE, T0, Pipe, as_placed, ecg_messages, export


def ecg_uv(duration_s, fs=250, script=()):
    return np.rint(1000 * sim.simulate(duration_s, fs=fs, script=script).samples_mv.astype(float))


def jittered(messages, jitter_s, skew=0.0):
    errors_s = np.random.default_rng(1).uniform(-jitter_s, jitter_s, len(messages))
    return [
        replace(each, t=each.t + skew * (each.t - T0) + error_s)
        for each, error_s in zip(messages, errors_s.tolist(), strict=True)
    ]


def labels(events):
    return "".join(each.label for each in of_type(events, "label"))


def test_a_real_recording_comes_back_sample_for_sample_and_beat_for_beat(tmp_path, data_dir):
    source = wfdb.rdrecord(str(data_dir / "mitdb/208"), sampto=360 * 90, channels=[0])
    samples_uv = np.rint(1000 * source.p_signal[:, 0])
    done = export(tmp_path, ecg_messages(samples_uv, 360, length=360, lead="MLII"))
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        f"a_20250115T105930Z.{extension}" for extension in ("dat", "hea", "html", "hw")
    ]
    record, stored = done.record(), done.record(physical=False)
    assert (record.fs, record.sig_name, record.fmt) == (360, ["MLII"], ["16"])
    assert record.base_datetime == datetime(2025, 1, 15, 10, 59, 30, 250_000)
    assert [each % 2**16 for each in stored.checksum] == stored.calc_checksum()
    np.testing.assert_allclose(1000 * record.p_signal[:, 0], samples_uv, atol=1e-6)
    again, live_s = done.analysed(), np.array(beat_times(done.events)) - T0
    np.testing.assert_allclose(beat_times(again), live_s, atol=2e-4)
    np.testing.assert_allclose(done.annotated_s(), live_s, atol=0.51 / 360)
    assert labels(again) == labels(done.events)
    assert "V" in labels(again)


def test_gaps_and_lost_contact_are_invalid_samples_and_a_large_offset_keeps_each_uv(tmp_path):
    expected = ecg_uv(60) + 300_000
    expected[250 * 30 :] -= 200_000
    messages = ecg_messages(expected)
    messages[100:110] = [replace(each, contact=False) for each in messages[100:110]]
    del messages[200], messages[140:170]
    done = export(tmp_path, messages)
    expected[np.r_[5000:5500, 7000:8500, 10_000:10_050]] = np.nan
    np.testing.assert_allclose(1000 * done.record().p_signal[:, 0], expected, atol=1e-6)
    np.testing.assert_allclose(done.analysed_s(), done.annotated_s(), atol=0.0041)


@pytest.mark.parametrize(("jitter_s", "skew"), [(0.04, 0.0), (0.0, -0.005), (0.06, 0.02)])
@pytest.mark.parametrize("since_s", [-1, 70])
def test_annotations_land_on_their_beats_despite_jitter_and_drift(
    tmp_path, jitter_s, skew, since_s
):
    messages = jittered(ecg_messages(ecg_uv(150, 130.5), 130.5, length=73), jitter_s, skew)
    del messages[220:230]
    done = export(tmp_path, messages, since=T0 + since_s)
    record = done.record()
    is_invalid = np.isnan(record.p_signal[:, 0])
    assert record.fs == 130.5
    assert np.count_nonzero(np.diff(is_invalid)) == 2
    sent = sum(x.sample_count for x in messages if x.t >= T0 + since_s)
    assert (~is_invalid).sum() == pytest.approx(sent, abs=0 if since_s < 0 else 73)
    # A monitor that starts in the middle of a beat may miss that one.
    found_s, annotated_s = (x[x > 1] for x in (done.analysed_s(), done.annotated_s()))
    np.testing.assert_allclose(annotated_s, found_s, atol=(1 if since_s < 0 else 2) / 130.5)


def test_leads_that_come_and_go_and_other_signals_share_one_time_axis(tmp_path):
    first = ecg_uv(40)
    ecg = ecg_messages(first[:2500], length=100)
    others = {"Vé, 1": -first[2500:7500]}
    ecg += ecg_messages(first[2500:7500], t=T0 + 10, length=100, lead="II", others=others)
    ecg += ecg_messages(first[7500:], t=T0 + 30, length=100, lead="II")
    slow_s, fast_s = np.arange(-2 * 25, 40 * 25) / 25, np.arange(40 * 400) / 400
    motion = [
        acc_message("a", np.sin(x), 0 * x, 0 * x + 1, t=T0 + x[0], fs=25)
        for x in np.split(slow_s, 42)
    ]
    pulse = [ppg_message("a", 1e-3 * np.cos(x), t=T0 + x[0], fs=400) for x in np.split(fast_s, 40)]
    done = export(tmp_path, sorted([*ecg, *motion, *pulse], key=lambda each: each.t))

    record = done.record(smooth_frames=False)
    assert record.sig_name == ["II", "V__ 1", "PLETH", "ACC_X", "ACC_Y", "ACC_Z"]
    assert record.samps_per_frame == [1, 1, 2, 1, 1, 1]
    lead, other, pleth, x = record.e_p_signal[:4]
    np.testing.assert_allclose(1000 * lead[500:], first, atol=1e-6)
    assert np.flatnonzero(~np.isnan(other))[[0, -1]].tolist() == [3000, 7999]
    np.testing.assert_allclose(pleth[1000:-2], 1e-3 * np.cos(np.arange(19_998) / 500), atol=1e-8)
    np.testing.assert_allclose(x[:-10], np.sin(np.arange(10_490) / 250 - 2), atol=1e-3)
    np.testing.assert_allclose(done.analysed_s(signals="all"), done.annotated_s(), atol=0.0081)
    assert "--signals all" in done.text(".hea")
    assert "sent at 25 Hz" in done.text(".html")


def test_a_change_of_rate_keeps_the_faster_samples_and_the_beats(tmp_path):
    fast = ecg_uv(40, 250)[5000:]
    messages = ecg_messages(ecg_uv(20, 128), 128, t=0, length=64) + ecg_messages(fast, t=20)
    done = export(tmp_path, messages)
    record = done.record()
    assert (done.path.name, record.fs, record.base_time) == ("a_0s", 250, None)
    np.testing.assert_allclose(1000 * record.p_signal[5000:, 0], fast, atol=1e-6)
    np.testing.assert_allclose(done.analysed_s(), beat_times(done.events), atol=0.008)


def test_a_pulse_alone_is_read_back_to_its_beats(tmp_path):
    pieces = sim.Wearer(seed=3).pulse_pieces(64)
    counts = np.rint(np.concatenate([next(pieces) for _ in range(40)]))
    messages = [ppg_message("a", x, t=T0 + i, fs=64) for i, x in enumerate(counts.reshape(40, 64))]
    done = export(tmp_path, messages)
    np.testing.assert_array_equal(done.record().p_signal[:, 0], counts)
    live_s = np.array(beat_times(done.events)) - T0
    assert len(live_s) > 30
    np.testing.assert_allclose(done.analysed_s(signals="all"), live_s, atol=2e-4)


@pytest.mark.parametrize("jitter_s", [0.0, 0.1])
def test_intervals_are_read_back_with_their_gaps_and_their_pause(tmp_path, jitter_s):
    rr_ms = np.random.default_rng(0).integers(780, 860, 120).astype(float)
    rr_ms[90] = 4100
    starts_t = T0 + (rr_ms.cumsum() - rr_ms) / 1000
    messages = [
        RrMessage(stream="a", t=t, rr_ms=[ms])
        for t, ms in zip(starts_t.tolist(), rr_ms.tolist(), strict=True)
    ]
    del messages[60:70], messages[30:32]
    done = export(tmp_path, jittered(messages, jitter_s))
    intervals = [beat.rr_ms for beat in of_type(done.events, "beat")]
    assert intervals.count(None) == 3
    assert [beat.rr_ms for beat in of_type(done.analysed(rr=True), "beat")] == intervals
    assert done.record().n_sig == 0
    assert "--rr" in done.text(".hea")


@pytest.mark.parametrize(
    ("stream", "start"),
    [("../../bett 4/Zoë", "bett_4_Zoe_"), ("心电", "stream_"), ("-" + "x" * 127, "x" * 32 + "_2")],
)
def test_any_stream_id_gives_a_plain_name(tmp_path, stream, start):
    done = export(tmp_path, ecg_messages(np.arange(100)), stream=stream)
    assert done.path.name.startswith(start)
    assert {path.stem for path in tmp_path.iterdir()} == {done.record().record_name}


def test_what_leaves_the_history_meanwhile_is_told():
    pieces = [*map(Piece.of, ecg_messages(np.arange(1000), length=250))]

    def shrinking(kind):
        if kind == "ecg":
            yield from as_placed(pieces)
            del pieces[:1]

    pipe = Pipe()
    name = write_export(pipe, "a", (T0, T0 + 4), shrinking, [], CATALOGUE)
    header = zipfile.ZipFile(io.BytesIO(pipe.content)).read(f"{name}.hea")
    assert b"250 samples of ECG left the history" in header


@pytest.mark.parametrize(("stamps", "told"), [((), "no signal"), ((0, T0), "too long")])
def test_a_refusal_comes_before_the_first_byte(stamps, told):
    stored = {"ecg": [Piece.of(*ecg_messages(np.arange(50), t=t)) for t in stamps]}
    pipe = Pipe()
    with pytest.raises(InputError, match=told):
        write_export(
            pipe, "a", (0, T0 + 1), lambda kind: as_placed(stored.get(kind, ())), [], CATALOGUE
        )
    assert not pipe.content


def test_an_export_does_not_load_numba():
    program = "import sys, heartwire.stream.report.export; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_intervals_beside_motion_and_motion_alone_are_exported(tmp_path):
    still = np.zeros(25)
    motion = [acc_message("a", still, still, still + 1, t=T0 + i, fs=25) for i in range(9)]
    done = export(tmp_path, [RrMessage(stream="a", t=T0 + 1, rr_ms=[801, 822, 843]), *motion])
    assert done.record().p_signal[:220].tolist() == [[0, 0, 1]] * 220
    np.testing.assert_allclose(done.analysed_s(rr=True), [1, 1.801, 2.623, 3.466])
    assert export(tmp_path / "alone", motion).record().p_signal.tolist() == [[0, 0, 1]] * 225
