"""Several of a file's channels, read as the signals of one wearer."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.inputs import G_PER_UNIT, MAX_LEADS
from heartwire.replay.sources.leads import NOT_HEART, PULSE, choose_lead, listed, not_used
from heartwire.replay.sources.recording import (
    Opened,
    Recording,
    SampledRecording,
    SourceError,
    is_gap,
)

Kind = Literal["ecg", "ppg", "acc"]

_PULSE = re.compile(rf"\b{PULSE}\b")
_MOTION = re.compile(r"\b(acc(el\w*)?[ ]?[xyz]?|a[xyz])\b|^[xyz]( m?g| m s ?2)?$")
_NOT_HEART = re.compile(rf"\b{NOT_HEART}\b")
_MOTION_UNIT = re.compile(r"\b(mg|g|m s ?2)$")
_LONGEST_NAME = 64
_GRAVITY_SAMPLES = 20_000
_GAP_EDGE_S = 30.0


class Channel(NamedTuple):
    """One of a file's signals.

    Attributes:
        is_ecg: Whether the file gives reason to think so, unless the name says otherwise.
        open: Reads it: in millivolts if given True, and else as it is stored.
        is_pulse: Whether it is known to be one, whatever its name.
        telling: The part of its name that says what it is, if not all of it does.
    """

    name: str
    unit: str
    is_ecg: bool
    open: Callable[[bool], SampledRecording]
    is_pulse: bool = False
    telling: str = ""

    @property
    def kind(self) -> Kind | None:
        words = _words(self.telling or self.name)
        if self.is_pulse or (_PULSE.search(words) and "ambient" not in words):
            return "ppg"
        if (_MOTION.search(words) and not self.is_ecg) or words.startswith("acc"):
            return "acc"
        return "ecg" if self.is_ecg and not _NOT_HEART.search(words) else None


@dataclass
class SignalSet(Opened):
    """Any of ECG leads at one rate, a pulse, and three axes of acceleration.

    Attributes:
        g_per_unit: What turns the axes' values into g.
    """

    name: str
    leads: dict[str, SampledRecording]
    ppg: SampledRecording | None = None
    acc: tuple[SampledRecording, ...] = ()
    g_per_unit: float = 1.0

    @property
    def fs(self) -> float:
        """The rate of the signal that gives the beats."""
        return self._channels[0].fs

    @property
    def duration_s(self) -> float:
        return self._channels[0].duration_s

    @property
    def _channels(self) -> list[SampledRecording]:
        return [*self.leads.values(), *filter(None, [self.ppg]), *self.acc]


Source = Recording | SignalSet


def choose_signals(
    source: str, channels: Sequence[Channel], wanted: str, lead: str | int | None = None
) -> SignalSet:
    """Open ``all`` that a monitor takes, or those named or numbered in a list with commas.

    One that is asked for by name, and is not called a pulse or an acceleration, is taken for ECG.
    ``pulse`` says that ``lead``, or a lone signal, is one.
    """
    names = [each.name for each in channels]
    if wanted.casefold() == "pulse":
        kinds = [each.kind for each in channels]
        if lead is None and len(channels) > 1 and "ppg" not in kinds:
            raise SourceError(f"{source}: add --lead to say which is the pulse: {listed(names)}")
        is_named = lead is None and "ppg" in kinds
        index = kinds.index("ppg") if is_named else choose_lead(source, names, lead)
        return with_motion(source, channels, index)
    is_all = wanted.casefold() == "all"
    if is_all:
        chosen = [each for each in channels if each.kind]
    else:
        indices = [choose_lead(source, names, name.strip()) for name in wanted.split(",")]
        chosen = [channels[index] for index in dict.fromkeys(indices)]
    leads, pulses, axes = (
        [x for x in chosen if (x.kind or "ecg") == k] for k in ("ecg", "ppg", "acc")
    )
    if is_all:
        if leads:
            leads.insert(0, leads.pop(choose_lead(source, [each.name for each in leads], None)))
        leads, pulses, axes = leads[:MAX_LEADS], pulses[:1], axes[:3] if len(axes) > 2 else []
    if not (leads or pulses or axes):
        raise SourceError(
            f"{source} has no signal named as ECG, pulse or acceleration; "
            f"give --signals some of {listed(names)}"
        )
    return _open_set(source, channels, leads, pulses, axes)


def pulse_in_place_of_ecg(channels: Sequence[Channel], chosen: int | None) -> int | None:
    """Return the pulse to read: the one that was chosen, or with no choice and no ECG the first."""
    kinds = [each.kind for each in channels]
    if chosen is not None:
        return chosen if kinds[chosen] == "ppg" else None
    return kinds.index("ppg") if "ppg" in kinds and "ecg" not in kinds else None


def with_motion(source: str, channels: Sequence[Channel], pulse: int) -> SignalSet:
    """Open one channel as a pulse, with the first three axes of acceleration if there are any."""
    axes = [each for index, each in enumerate(channels) if each.kind == "acc" and index != pulse]
    return _open_set(source, channels, [], [channels[pulse]], axes[:3] if len(axes) > 2 else [])


def _open_set(
    source: str,
    channels: Sequence[Channel],
    leads: list[Channel],
    pulses: list[Channel],
    axes: list[Channel],
) -> SignalSet:
    for found, allowed, rule in (
        (leads, range(MAX_LEADS + 1), f"up to {MAX_LEADS} leads"),
        (pulses, (0, 1), "one pulse"),
        (axes, (0, 3), "three axes of acceleration or none"),
    ):
        if len(found) not in allowed:
            given = listed([each.name for each in found])
            raise SourceError(f"{source}: a stream takes {rule}, not {given}")
    opened = dict(zip(_distinct(leads), (each.open(True) for each in leads), strict=True))
    ppg, acc = pulses[0].open(False) if pulses else None, tuple(x.open(False) for x in axes)
    for group in (opened, dict(zip(_distinct(axes), acc, strict=True))):
        if len({each.fs for each in group.values()}) > 1:
            rates = ", ".join(f"{name} at {each.fs:g} Hz" for name, each in group.items())
            raise SourceError(f"{source}: these must have one rate: {rates}")
    recordings = [*opened.values(), *filter(None, [ppg]), *acc]
    g_per_unit = _g_per_unit(axes[0], acc) if acc else 1.0
    signals = SignalSet(recordings[0].name, opened, ppg, acc, g_per_unit)
    left_out = [x.name for x in channels if x not in leads + pulses + axes]
    parts = [f"{listed([*opened])} as {recordings[0].reading or 'ECG'}"] if opened else []
    parts += [f"{pulses[0].name or 'its values'} as a pulse at {ppg.fs:g} Hz"] if ppg else []
    parts += [f"{listed([x.name for x in axes])} as motion at {acc[0].fs:g} Hz"] if acc else []
    signals.reading = "; ".join(parts) + not_used(left_out)
    signals.start_t = recordings[0].start_t
    signals.warnings = tuple(dict.fromkeys(x for each in recordings for x in each.warnings))
    return signals


def cut_in_step(
    channels: Sequence[SampledRecording], length: int
) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Yield up to ``length`` samples of each channel, a row for each, behind the first's index.

    Of a long gap in all of them only the edges are yielded, so that its length costs nothing.
    """
    edge = math.ceil(_GAP_EDGE_S * channels[0].fs)
    first, held = 0, np.empty((len(channels), 0), np.float32)
    for pieces in _side_by_side(channels):
        if (skipped := len(pieces[0]) - 2 * edge) > 0 and all(map(is_gap, pieces)):
            nothing = np.array([piece[:edge] for piece in pieces])
            held = np.hstack([held, nothing])
            for at in range(0, held.shape[1], length):
                yield first + at, held[:, at : at + length]
            first, held = first + held.shape[1] + skipped, nothing
            continue
        held = np.hstack([held, pieces])
        whole = held.shape[1] - held.shape[1] % length
        for at in range(0, whole, length):
            yield first + at, held[:, at : at + length]
        first, held = first + whole, held[:, whole:]
    for at in range(0, held.shape[1], length):
        yield first + at, held[:, at : at + length]


def _side_by_side(channels: Sequence[SampledRecording]) -> Iterator[list[NDArray[np.float32]]]:
    """Yield equally long pieces of each channel, until one of them ends."""
    sources = [filter(len, each.pieces()) for each in channels]
    rests = [nothing := np.empty(0, np.float32)] * len(sources)
    while True:
        rests = [
            x if len(x) else next(more, nothing) for x, more in zip(rests, sources, strict=True)
        ]
        if not (shortest := min(map(len, rests))):
            return
        yield [rest[:shortest] for rest in rests]
        rests = [rest[shortest:] for rest in rests]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def _distinct(channels: Sequence[Channel]) -> list[str]:
    names = [each.name[: _LONGEST_NAME - 3] or "ECG" for each in channels]
    return [x if names.count(x) == 1 else f"{x}-{i}" for i, x in enumerate(names, 1)]


def _g_per_unit(channel: Channel, axes: Sequence[SampledRecording]) -> float:
    """Go by the declared unit. Without one, the usual length of the acceleration is gravity."""
    if unit := _MOTION_UNIT.search(_words(f"{channel.name} {channel.unit}")):
        return G_PER_UNIT.get(unit[1], G_PER_UNIT["m/s2"])
    for _, rows in cut_in_step(axes, _GRAVITY_SAMPLES):
        lengths = np.linalg.norm(rows.astype(np.float64), axis=0)
        if (lengths > 0).any():
            return 1 / float(np.median(lengths[lengths > 0]))
    return 1.0
