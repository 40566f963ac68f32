import asyncio
import contextlib

import pytest

from stream.kafka.pipeline import Pipeline


async def test_steps_keep_their_order_while_the_caller_goes_on():
    done, gate = [], asyncio.Event()

    async def slow_output():
        await gate.wait()
        done.append("output")

    async def checkpoint():
        done.append("checkpoint")

    async with contextlib.aclosing(Pipeline()) as pipeline:
        await pipeline.submit("output", slow_output)
        await pipeline.submit("checkpoints", checkpoint)
        second_output = asyncio.create_task(pipeline.submit("output", slow_output))
        for _ in range(10):
            await asyncio.sleep(0)
        assert (done, second_output.done()) == ([], False)
        gate.set()
        await second_output
        await pipeline.drain()
    assert done == ["output", "checkpoint", "output"]


async def test_no_checkpoint_follows_output_that_failed():
    written = []

    async def refused():
        raise ConnectionError

    async def checkpoint():
        written.append("checkpoint")

    async with contextlib.aclosing(Pipeline()) as pipeline:
        await pipeline.submit("output", refused)
        await pipeline.submit("checkpoints", checkpoint)
        for call in (pipeline.drain, pipeline.drain, lambda: pipeline.submit("output", checkpoint)):
            with pytest.raises(ConnectionError):
                await call()
    assert not written
