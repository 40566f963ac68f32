"""What a web node reads from Kafka. It joins no group, since every node needs every partition."""

import asyncio
import contextlib
from collections.abc import Callable

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from detectors.errors import InputError
from detectors.events import AnyEvent
from stream.admission import check_message
from stream.bus import Listener, Output, Rejected
from stream.kafka import topics
from stream.messages import decode
from stream.replies import Rejection

FEED_TOPICS = (topics.IN, topics.EVENTS, topics.ALERTS, topics.REJECTED)

_MAX_BATCH_RECORDS = 512
_POLL_MS = 200

_event_decoder = msgspec.json.Decoder(AnyEvent)
_rejection_decoder = msgspec.json.Decoder(Rejection)


async def run_feed(
    consumer: AIOKafkaConsumer,
    partitions: list[TopicPartition],
    listener: Listener,
    on_ready: Callable[[], None],
) -> None:
    """Give ``listener`` the alerts of the past, and then everything as it happens.

    Live alerts are taken from the events topic, where they are in order with their stream's
    beats. None falls between the two readings: a worker writes to the alerts topic first, and
    here the end of that topic is looked up last.
    """
    live = [each for each in partitions if each.topic != topics.ALERTS]
    past = [each for each in partitions if each.topic == topics.ALERTS]
    consumer.assign(partitions)
    consumer.pause(*live)
    live_starts = await consumer.end_offsets(live)
    past_ends = await consumer.end_offsets(past)

    for partition, end_offset in past_ends.items():
        while await consumer.position(partition) < end_offset:
            await _forward_batch(consumer, listener)

    consumer.assign(live)
    for partition, offset in live_starts.items():
        consumer.seek(partition, offset)
    on_ready()
    while True:
        await _forward_batch(consumer, listener)


async def _forward_batch(consumer: AIOKafkaConsumer, listener: Listener) -> None:
    batch = await consumer.getmany(timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS)
    output = Output()
    for partition, records in batch.items():
        for record in records:
            # Bad input is the worker's to report, and a newer worker may send newer events.
            with contextlib.suppress(InputError, msgspec.DecodeError, UnicodeDecodeError):
                if partition.topic == topics.IN:
                    _relay_input(record, listener)
                elif partition.topic == topics.REJECTED:
                    rejection = _rejection_decoder.decode(record.value or b"")
                    output.rejected.append(Rejected(rejection, topics.origin_of(record)))
                else:
                    output.events.append(_event_decoder.decode(record.value or b""))
    listener.on_output(output)
    # A backlog is fetched without yielding, which would starve the subscribers' sockets.
    await asyncio.sleep(0)


def _relay_input(record: ConsumerRecord, listener: Listener) -> None:
    stream = (record.key or b"").decode()
    if listener.wants_input(stream):
        message = decode(record.value or b"")
        check_message(message)
        if message.stream == stream:
            listener.on_input(message)
