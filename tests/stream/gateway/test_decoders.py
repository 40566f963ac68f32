import struct

import numpy as np
import pytest

from heartwire.detectors.errors import InputError
from heartwire.stream.gateway import heart_rate, polar
from heartwire.stream.gateway.translator import Notification, Translator

FRAME = "00  00 00 8F 7C D0 A4 F6 0A  00  88 FF FF 23 00 00 8E 03 00"


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("16 4B 34 03", (75, True, [800.78125])),
        ("16 4C 34 03 20 03", (76, True, [800.78125, 781.25])),
        ("19 4B 00 0A 00 34 03", (75, None, [800.78125])),
        ("04 00", (0, False, [])),
    ],
)
def test_a_heart_rate_measurement_is_read_by_its_flags(data, expected):
    assert heart_rate.decode_heart_rate(bytes.fromhex(data)) == expected


@pytest.mark.parametrize("data", ["", "16", "01 4B", "16 4B 34"])
def test_a_measurement_that_is_cut_short_is_refused(data):
    with pytest.raises(InputError, match="cut short"):
        heart_rate.decode_heart_rate(bytes.fromhex(data))


def test_a_polar_frame_holds_signed_microvolts_and_the_time_of_the_last():
    frame = polar.decode_ecg_frame(bytes.fromhex(FRAME))
    assert frame == (0x0AF6A4D07C8F0000, [-120, 35, 910])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (FRAME[:21], "holds no samples"),
        (FRAME[:-3], "partway through a sample"),
        (FRAME.replace("0A  00", "0A  80"), "frame type 0x80"),
        ("02" + FRAME[2:], "measurement type 2"),
    ],
)
def test_any_other_polar_frame_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        polar.decode_ecg_frame(bytes.fromhex(data))


def test_the_command_that_starts_ecg_asks_for_130_hz_and_14_bits():
    assert polar.START_ECG.hex(" ") == "02 00 00 01 82 00 01 01 0e 00"


def test_ecg_keeps_the_straps_spacing_through_delays_and_follows_our_clock_past_a_reset():
    translator, random = Translator("a", ecg=True), np.random.default_rng(0)
    errors_s = []
    for number in range(400):
        last_s = number * 73 / 130
        strap_ns = round((last_s + (6e8 if number < 200 else 0)) * 1e9)
        data = struct.pack("<BQB", 0, strap_ns, 0) + bytes(3 * 73)
        arrival_t = 1e9 + last_s + random.exponential(0.05)
        message = translator.translate(Notification(polar.DATA_UUID, data, arrival_t))
        errors_s.append(message.t + 72 / 130 - 1e9 - last_s)
    assert np.abs(errors_s[50:200] + errors_s[250:]).max() < 0.015


def test_the_contact_flag_reaches_both_kinds_of_message():
    off = Notification(heart_rate.MEASUREMENT_UUID, bytes.fromhex("04 00"), 5.0)
    assert Translator("a", ecg=False).translate(off).contact is False
    translator = Translator("a", ecg=True)
    assert translator.translate(off) is None
    frame = Notification(polar.DATA_UUID, bytes.fromhex(FRAME), 5.0)
    assert translator.translate(frame).contact is False


def test_measurements_without_intervals_only_open_the_stream():
    translator = Translator("a", ecg=False)
    messages = [
        translator.translate(Notification(heart_rate.MEASUREMENT_UUID, bytes.fromhex(data), t))
        for t, data in enumerate(["00 00", "06 00", "16 4B 00 04", "06 4B", "16 00 00 00"])
    ]
    assert [each and each.rr_ms for each in messages] == [[], None, [1000], None, None]
    assert translator.beatless_s == 2
