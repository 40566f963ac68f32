"""What we read from a record, and reading on past one that aiokafka cannot.

Brokers accept a header whose name is not UTF-8. aiokafka raises on it, each time that it is
fetched, and loses what it had drained from other partitions in the same call.
"""

import struct
import time
from collections.abc import Iterator
from typing import Any

import msgspec
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import decode_varint

from heartwire.stream.backend import NOBODY, Input, Sender
from heartwire.stream.envelope import UNREADABLE

_SENDER_HEADER = "heartwire-sender"
_MAX_SENDER_BYTES = 256
# Takes the place of the first byte of a name that cannot be read, and NUL that of the others.
_BLANKED = "\x1a"
_BATCH_HEAD = struct.Struct(">qi")  # The first offset, and the length of what follows.

_sender_decoder = msgspec.json.Decoder(Sender)


def key_of(record: Any) -> str | None:
    try:
        key: str = record.key.decode()
    except (AttributeError, UnicodeDecodeError):
        return None
    return key


def header_of(record: Any, name: str) -> bytes | None:
    return next((value for each, value in record.headers if each == name), None)


def sender_headers(sender: Sender) -> list[tuple[str, bytes]]:
    return [] if sender == NOBODY else [(_SENDER_HEADER, msgspec.json.encode(sender))]


def sender_of(record: Any) -> Sender:
    value = header_of(record, _SENDER_HEADER) if record.headers else None
    if not value or len(value) > _MAX_SENDER_BYTES:
        return NOBODY
    try:
        sender = _sender_decoder.decode(value)
    except UNREADABLE:
        return NOBODY
    return sender if 0 <= sender.number < 1 << 63 else NOBODY


def flaw_of(record: Any) -> str | None:
    """Return what is wrong with a record, whatever its key and value may be."""
    for name, _ in record.headers:
        if name.startswith(_BLANKED):
            return "the name of a header is not UTF-8"
    return None


def input_of(record: Any) -> Input:
    # A producer may leave the timestamp out.
    received_t = record.timestamp / 1000 if (record.timestamp or 0) > 0 else time.time()
    place, data = (record.partition, record.offset), record.value or b""
    return Input(*place, key_of(record), data, received_t, sender_of(record), flaw_of(record))


def unpack(data: bytes, start: int) -> tuple[list[Any], int]:
    """Return the sound records of a fetch from offset ``start`` on, and the offset after them."""
    batches, end = MemoryRecords(data), start
    records: list[Any] = []
    try:
        while (batch := batches.next_batch()) is not None:
            if not batch.validate_crc():
                raise CorruptRecordException("a batch fails its checksum")
            end = batch.next_offset
            if not batch.is_control_batch:
                records += batch
    except UnicodeDecodeError:
        lenient, records = LenientRecords(data), []
        while lenient.has_next():
            end = (batch := lenient.next_batch()).next_offset
            if not batch.is_control_batch:
                records += (each for each in batch if not flaw_of(each))
    if records and records[0].offset < start:  # A fetch begins with a whole batch.
        records = [each for each in records if each.offset >= start]
    return records, max(end, start)


class LenientRecords:
    """Takes the place of aiokafka's ``MemoryRecords``, and of each batch that it gives out."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._records = records = MemoryRecords(data)
        self.has_next, self.size_in_bytes = records.has_next, records.size_in_bytes
        self._start = self._end = 0

    def next_batch(self) -> "LenientRecords":
        self._batch, self._start = self._records.next_batch(), self._end
        self._end += _BATCH_HEAD.size + _BATCH_HEAD.unpack_from(self._data, self._start)[1]
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            yield from self._batch
        except UnicodeDecodeError:
            # From the start again: the fetcher skips the offsets that it has had.
            yield from _LenientBatch(self._data[self._start : self._end])


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    """aiokafka's slower reader, in Python. The layout is that of Kafka's record format 2."""

    def _read_msg(self) -> Any:
        buffer, position = self._buffer, self._pos

        def number() -> int:
            nonlocal position
            value, position = decode_varint(buffer, position)
            return int(value)

        def field() -> slice:
            nonlocal position
            length = max(number(), 0)
            position += length
            return slice(position - length, position)

        for _ in ("length", "attributes", "timestamp", "offset"):
            number()
        _key, _value = field(), field()
        for _ in range(number()):
            name, _value = field(), field()
            try:
                buffer[name].decode()
            except UnicodeDecodeError:
                buffer[name] = _BLANKED.encode().ljust(name.stop - name.start, b"\0")
        return super()._read_msg()
