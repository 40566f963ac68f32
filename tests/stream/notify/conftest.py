import pytest

from tests.stream.notify.receivers import Webhook


@pytest.fixture
async def hook():
    async with Webhook() as hook:
        yield hook
