"""Publishes a device that prints one ECG sample in µV a line.

my-device | python examples/gateway.py http://127.0.0.1:8765 bed-4 250
"""

import asyncio
import math
import sys
import time
from itertools import islice

from heartwire import HeartwireError, Publisher

CHUNK_S = 0.2


def read_samples(count: int) -> list[float]:
    """Wait for the device. A garbled line is a missing sample, so the others keep their times."""
    samples = []
    for line in islice(sys.stdin.buffer, count):
        try:
            samples.append(float(line))
        except ValueError:
            samples.append(math.nan)
    return samples


async def publish(url: str, stream: str, fs: float) -> None:
    async with Publisher(url) as publisher:
        start_t, sent = None, 0
        while samples := await asyncio.to_thread(read_samples, round(CHUNK_S * fs)):
            # Counting samples keeps a pipe's jitter out of the times.
            start_t = start_t or time.time() - len(samples) / fs
            await publisher.send_ecg(stream, samples, t=start_t + sent / fs, fs=fs, unit="uV")
            sent += len(samples)
        await publisher.end(stream)  # Or the silence would raise no_data.


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit("usage: gateway.py URL STREAM RATE_HZ")
    try:
        asyncio.run(publish(sys.argv[1], sys.argv[2], float(sys.argv[3])))
    except (HeartwireError, ValueError) as error:
        sys.exit(f"error: {error}")
