import pytest

from stream.service import run_service


@pytest.fixture
async def service():
    async with run_service(port=0) as service:
        yield service
