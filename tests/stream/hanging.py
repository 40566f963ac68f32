"""Plugins that hang on the streams whose ids say how."""

import contextlib
import ctypes
import itertools
import re
import threading
import time

from heartwire import Stage
from tests.detectors.plugins import Threshold


def _loop():
    while True:
        with contextlib.suppress(Exception):
            sum(range(100))


def _lock():
    with (lock := threading.Lock()):
        lock.acquire()


def _swallow_once():
    with contextlib.suppress(BaseException):
        time.sleep(600)


WAYS = {
    "loop": _loop,
    "sleep": lambda: time.sleep(600),
    "lock": _lock,
    "regex": lambda: re.match("(a+)+$", "a" * 32 + "b"),
    "swallow": _swallow_once,
    "pause": lambda: ctypes.PyDLL(None).sleep(600),  # In C, and it keeps Python's lock.
    "spin": lambda: sum(itertools.repeat(0, 10**11)),  # The same, and deaf to signals.
}


class Hanging:
    """A stream named ``save.sleep`` has it sleep in `save`."""

    def __init__(self, context):
        super().__init__(context)
        self.hang_if("init")

    def save(self):
        self.hang_if("save")
        return super().save()

    def load(self, state):
        self.hang_if("load")
        super().load(state)

    def hang_if(self, place):
        if (parts := self.context.stream.split("."))[0] == place:
            WAYS[parts[1]]()


class Stuck(Hanging, Stage):
    name = "stuck"

    def on_second(self, now_s):
        if now_s > 3:
            self.hang_if("work")


class StuckDetector(Hanging, Threshold):
    name = "stuck_detector"

    def detect(self, ecg, start):
        self.hang_if("work")
        return super().detect(ecg, start)
