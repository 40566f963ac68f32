"""Apprise's addresses. They hold secrets, so no text of theirs, or of Apprise's, leaves here."""

import asyncio
import concurrent.futures
import contextlib
import hashlib
import logging
import os
import re
import threading
import warnings
from collections.abc import Sequence

from apprise import Apprise, AppriseAsset, NotifyFormat, OverflowMode

from heartwire.detectors.errors import InputError
from heartwire.stream.errors import TransportError
from heartwire.stream.notify.markup import MARKDOWN, PLAIN
from heartwire.stream.notify.wording import MAX_CHARACTERS, Message

ADDRESSES_VARIABLE = "HEARTWIRE_NOTIFY_TO"

# Each of these logs URLs, headers or logins at some level.
_LIBRARIES = ("apprise", "requests", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp", "gntp")
_NEXT_ADDRESS = re.compile(r"[,\s]+(?=\w+://)")
_HTTP_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
# Apprise's own 4 s would take a slow webhook for a failed one, and so send to it again and again.
_READ_TIMEOUT_S = 20.0


class Address:
    """Somewhere to send to.

    Attributes:
        name: What logs call it: its place among the addresses, and its kind of service.
        max_characters: How long a message's body should be at most.
        markup: What its body must be written in.
    """

    def __init__(self, secret: str, number: int) -> None:
        _silence_libraries()
        # Without its pool of threads, which a hanging address would fill and hold at exit.
        asset = AppriseAsset(
            app_id="Heartwire",
            app_desc="Heartwire",
            async_mode=False,
            service_timeout=0,
            interpret_emojis=False,
            http_redirects=False,  # After a 301 or 302, the POST would go on as an empty GET.
        )
        service = None
        with contextlib.suppress(Exception):  # Its text may quote the address.
            service = Apprise.instantiate(secret, asset=asset)
        if service is None:
            raise InputError(
                f"address {number} is not one that Apprise can use (it is not shown, as it may "
                "hold a secret); a webhook is jsons://HOST/PATH, "
                "and docs/guides/notify.md has others"
            )
        if "rto=" not in secret:
            service.socket_read_timeout = _READ_TIMEOUT_S
        if "overflow=" not in secret:
            service.overflow_mode = OverflowMode.SPLIT  # Or a text message would lose its link.
        self.name = f"address {number} ({service.service_name})"
        self.max_characters: int = min(MAX_CHARACTERS, service.body_maxlen)
        # Apprise's own conversion would escape the link along with the rest.
        is_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
        self.markup = MARKDOWN if is_markdown else PLAIN
        self._format = NotifyFormat.MARKDOWN if is_markdown else NotifyFormat.TEXT
        self._puts_title_in_body = service.title_maxlen <= 0
        self._secret = secret
        self._apprise = Apprise(service, asset=asset)

    def fingerprint(self, salt: bytes) -> str:
        """Tell addresses apart in a file. The hash is slow, as a password may be guessable."""
        secret = os.fsencode(self._secret)
        return hashlib.scrypt(secret, salt=salt, n=1 << 13, r=8, p=1, dklen=8).hex()

    async def send(self, message: Message, timeout_s: float) -> None:
        """Deliver ``message``, or raise a `TransportError` that is safe to show."""
        outcome: concurrent.futures.Future[str | None] = concurrent.futures.Future()
        outcome.set_running_or_notify_cancel()
        # A thread of its own, so that one which hangs delays neither another address nor the exit.
        threading.Thread(target=lambda: outcome.set_result(self._try(message)), daemon=True).start()
        try:
            async with asyncio.timeout(timeout_s):
                failure = await asyncio.wrap_future(outcome)
        except TimeoutError:
            failure = f"no answer in {timeout_s:g} s"
        if failure:
            raise TransportError(f"cannot send to {self.name}: {failure}")

    def _try(self, message: Message) -> str | None:
        """Return None, or the cause of the failure in words of our own."""
        title = self.markup.text(message.title) if self._puts_title_in_body else message.title
        try:
            result = self._apprise.notify(
                message.body, title, message.tone, body_format=self._format
            )
            with contextlib.closing(result):
                if result:
                    return None
                said = " ".join(entry.message for entry in result.logs())
        except Exception as error:
            return type(error).__name__
        if status := _HTTP_STATUS.search(said):
            hint = ", a redirect: give the address that it leads to" if status[1][0] == "3" else ""
            return f"HTTP {status[1]}{hint}"
        if "connection error" in said.lower():
            return "the connection or the login failed"
        return "the message was not accepted"


def read_addresses(given: Sequence[str]) -> list[Address]:
    """Return the addresses ``given``, or else those in the environment, each once."""
    texts = given or os.environ.get(ADDRESSES_VARIABLE, "").split()
    secrets = dict.fromkeys(each for x in texts for each in _NEXT_ADDRESS.split(x.strip(" \n,")))
    if not secrets:
        raise InputError(f"there is nobody to tell: give --to ADDRESS, or set {ADDRESSES_VARIABLE}")
    return [Address(secret, number) for number, secret in enumerate(secrets, 1)]


def _silence_libraries() -> None:
    for name in _LIBRARIES:
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.handlers = [logging.NullHandler()]
    warnings.filterwarnings("ignore", module=rf"({'|'.join(_LIBRARIES)})\b")
