import contextlib
import json

import numpy as np
from websockets.asyncio.client import connect

from heartwire.detectors.errors import InputError
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.stream.support import route


def serving(data_dir, *, web=None, **limits):
    limits = Limits(**{"no_data_s": 3600} | limits)
    return run_service(port=0, data_dir=data_dir, limits=limits, **{"web": web} if web else {})


@contextlib.asynccontextmanager
async def asking(service, token=None):
    """Give a function that returns a request's result, or raises its refusal."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    url = route(service, "/v1/request")
    async with connect(url, additional_headers=headers, max_size=None, proxy=None) as connection:

        async def ask(type_name, stream=None, **fields):
            named = {} if stream is None else {"stream": stream}
            await connection.send(json.dumps({"type": type_name} | named | fields))
            if (reply := json.loads(await connection.recv()))["type"] == "error":
                raise InputError(reply["reason"])
            return reply["result"]

        yield ask


def microvolts(messages):
    return np.rint(1000 * np.concatenate([each.to_array() for each in messages]))


def samples_in(signals, type_name="ecg", field="samples"):
    return np.array(
        [x for each in signals if each["type"] == type_name for x in each[field]], float
    )


def bytes_in(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock")
