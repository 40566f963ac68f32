"""The settings file, and the environment variables that override it."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import msgspec

from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.stream.limits import Limits

VERSION = 1
Right = Literal["publish", "subscribe", "review"]
TopicName = Literal["all", "in", "events", "alerts", "state", "rejected", "answers"]

# Only these characters fit in a websocket subprotocol, which is how a browser presents a token.
SECRET_PATTERN = re.compile(r"[A-Za-z0-9._~-]{16,256}")

_T = TypeVar("_T")


class _Table(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    def __repr__(self) -> str:
        # Some tables hold secrets, and a repr ends up in logs.
        return f"{type(self).__name__}(...)"


class Token(_Table, kw_only=True, frozen=True):
    """Gives ``rights`` over the streams that match one of the ``streams``, with ``*`` for any text.

    Attributes:
        name: Says who acknowledged an alert.
    """

    name: str
    secret: str
    rights: frozenset[Right]
    streams: tuple[str, ...] = ("*",)

    def __post_init__(self) -> None:
        if not SECRET_PATTERN.fullmatch(self.secret):
            raise InputError(f"the secret of {self.name!r} must be 16 to 256 of A-Z a-z 0-9 ._~-")
        if not self.rights or not self.streams:
            raise InputError(f"token {self.name!r} needs at least one right and one stream pattern")


class WebSettings(_Table, kw_only=True, frozen=True):
    """The ``[web]`` table. Without tokens, everyone who can connect has every right.

    Attributes:
        origins: Pages that may connect besides the server's own, as ``https://host[:port]``.
        cert_file: Turns TLS on. It may hold the key too.
    """

    tokens: tuple[Token, ...] = ()
    origins: tuple[str, ...] = ()
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        if len({token.secret for token in self.tokens}) < len(self.tokens):
            raise InputError("two tokens have the same secret")
        for origin in self.origins:
            if not re.fullmatch(r"https?://[\w.:\[\]-]+", origin):
                raise InputError(f"an origin is http[s]://HOST[:PORT], not {origin!r}")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs cert_file")


class KafkaSettings(_Table, kw_only=True, frozen=True):
    """The ``[kafka]`` table.

    Attributes:
        prefix: Starts the name of every topic and of the consumer group.
        partitions: For topics still to be created; also the most workers that can share the load.
        replicas: Of topics still to be created. By default 3, or as many as Kafka has room for.
        min_insync_replicas: How many of those a write must reach. By default all but one.
        topics: Kafka's settings for a topic, or for ``all``, over ours. "" is the broker's default.
        session_timeout_s: How long the streams of a dead worker wait for another.
        ca_file: Replaces the system's certificate authorities.
        cert_file: A client certificate. It may hold the key too.
    """

    prefix: str = "heartwire"
    partitions: int = 12
    replicas: int | None = None
    min_insync_replicas: int | None = None
    topics: dict[TopicName, dict[str, str | int | float | bool]] = {}
    session_timeout_s: float = 10.0
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", self.prefix):
            raise InputError(f"prefix must be made of A-Z a-z 0-9 ._-, not {self.prefix!r}")
        for name in "partitions", "replicas", "min_insync_replicas":
            if (count := getattr(self, name)) is not None and count < 1:
                raise InputError(f"{name} must be at least 1")
        if self.replicas and (self.min_insync_replicas or 1) > self.replicas:
            raise InputError("min_insync_replicas must be at most replicas")
        if not 3 <= self.session_timeout_s <= 30:
            raise InputError("session_timeout_s must be from 3 to 30")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise InputError("ca_file and cert_file need tls = true")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs cert_file")
        if len({not each for each in (self.sasl_mechanism, self.username, self.password)}) > 1:
            raise InputError("give all of sasl_mechanism, username and password, or none")


class Config(NamedTuple):
    """Everything that can be set. The keys of ``analysis`` are at the top of the file."""

    analysis: Settings
    limits: Limits
    web: WebSettings
    kafka: KafkaSettings


def load_config(
    path: Path | None,
    detector: str | None = None,
    environment: Mapping[str, str] = os.environ,
    *,
    profile: str | None = None,
) -> Config:
    """Return the defaults, overridden by the TOML file, the environment and then the arguments.

    Raises:
        InputError: If the file cannot be read, or a key is unknown or has a bad value.
    """
    file = {} if path is None else _read(path)

    def load(kind: type[_T], table: str | None, **flags: str) -> _T:
        values = file if table is None else file.pop(table, {})
        if not isinstance(values, dict):
            raise InputError(f"{path}: {table} must be a table")
        overrides = _from_environment(kind, table, environment)
        try:
            return msgspec.convert(values | dict(overrides.values()) | flags, kind)
        except msgspec.ValidationError as error:
            sources = ", ".join([str(path)] * bool(values) + list(overrides))
            raise InputError(f"{sources}: {f'[{table}] ' if table else ''}{error}") from None

    tables = load(Limits, "limits"), load(WebSettings, "web"), load(KafkaSettings, "kafka")
    # The file's limits need make sense only beside the defaults of the profile that is in force.
    analysis = load(Settings, None) if profile is None else load(Settings, None, profile=profile)
    if detector is not None:
        analysis = analysis.replace(detector=detector)
    return Config(analysis, *tables)


def load_settings(
    path: Path | None, detector: str | None = None, profile: str | None = None
) -> Settings:
    """Return only the analysis settings of `load_config`."""
    return load_config(path, detector, profile=profile).analysis


def _read(path: Path) -> dict[str, Any]:
    try:
        file = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from None
    if (version := file.pop("version", VERSION)) != VERSION:
        raise InputError(f"{path}: settings version {version!r} is not supported, only {VERSION}")
    return file


def _from_environment(
    kind: Any, table: str | None, environment: Mapping[str, str]
) -> dict[str, tuple[str, Any]]:
    """Return the key and value that each ``HEARTWIRE_[TABLE_]KEY`` sets."""
    prefix = "HEARTWIRE_" if table is None else f"HEARTWIRE_{table.upper()}_"
    types = {field.name: field.type for field in msgspec.structs.fields(kind)}
    overrides = {}
    for variable, text in environment.items():
        key = variable.removeprefix(prefix).lower()
        # Within a table an unknown key is refused, since a slip there could leave a door open.
        if variable.startswith(prefix) and (table is not None or key in types):
            is_text = types.get(key) in (str, str | None)
            overrides[variable] = key, (text if is_text else _json_or_text(text))
    return overrides


def _json_or_text(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError:
        return text
