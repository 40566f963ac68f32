"""Records from PhysioNet, downloaded once into the user's cache."""

import http.client
import logging
import os
import re
import shutil
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from pathlib import Path

import platformdirs

from heartwire.replay.sources.annotations import read_annotations
from heartwire.replay.sources.recording import SourceError
from heartwire.replay.sources.wfdb_beats import BEAT_EXTENSIONS, holds_beats
from heartwire.replay.sources.wfdb_header import (
    read_header,
    read_segment_header,
    record_file,
    segment_paths,
)
from heartwire.stream.proxies import is_this_machine, retry_after_s

URL_VARIABLE = "HEARTWIRE_PHYSIONET_URL"
DEFAULT_URL = "https://physionet.org/files"
DEFAULT_VERSION = "1.0.0"
TIMEOUT_S = 30.0
RETRY_WAITS_S = (0.5, 1.0, 2.0)

_PASSING_STATUSES = (408, 425, 429, 502, 503, 504)
_RECORD_NAME = re.compile(
    r"(?P<database>[a-z0-9][a-z0-9-]*)(/(?P<version>\d+\.\d+(\.\d+)?))?(?P<record>(/[-\w]+)+)",
    re.ASCII,
)

logger = logging.getLogger(__name__)


class _NotOnServerError(SourceError):
    pass


def is_record_name(name: str) -> bool:
    """Tell whether ``name`` has the form ``DB/RECORD`` or ``DB/VERSION/RECORD``."""
    return _RECORD_NAME.fullmatch(name) is not None


def fetch_record(name: str, *, rr: bool) -> Path:
    """Return the cached record's path, with its beat annotations if ``rr``, else its signals."""
    parts = _RECORD_NAME.fullmatch(name)
    if parts is None:
        raise SourceError(f"{name} is not of the form DB/RECORD")
    version = parts["version"] or DEFAULT_VERSION
    record_path = _cache_dir() / f"{parts['database']}/{version}{parts['record']}"
    try:
        if rr:
            _fetch_beats(record_path)
        else:
            _fetch_signals(record_path)
    except SourceError as error:
        raise SourceError(f"{name} is not a local record, and {error}") from error
    return record_path


def _cache_dir() -> Path:
    return platformdirs.user_cache_path("heartwire") / "physionet"


def _fetch_header(record_path: Path) -> None:
    header_path = record_file(record_path, "hea")
    _fetch(header_path)
    try:
        read_header(record_path)
    except SourceError:
        header_path.unlink()  # A network's sign-in page, perhaps: it must not stay cached.
        raise


def _fetch_signals(record_path: Path) -> None:
    _fetch_header(record_path)
    header = read_header(record_path)
    for segment_path in segment_paths(record_path, header):
        _fetch_header(segment_path)
        read_segment_header(segment_path)
        _fetch_signals(segment_path)
    for file_name in getattr(header, "file_name", None) or []:
        if file_name != "~":
            _fetch(record_path.with_name(file_name))


def _fetch_beats(record_path: Path) -> None:
    _fetch_header(record_path)
    misses = []
    for extension in BEAT_EXTENSIONS:
        known_absent = record_file(record_path, f"{extension}.absent")
        if known_absent.exists():
            continue
        try:
            _fetch(record_file(record_path, extension))
        except _NotOnServerError:
            misses.append(known_absent)
        else:
            if holds_beats(read_annotations(record_path, extension)):
                # Misses are remembered so that the next run needs no network, but only now:
                # a proxy whose server is restarting answers 404 to everything.
                for miss in misses:
                    miss.touch()
                return


def _fetch(path: Path) -> None:
    """Download the file that belongs at ``path`` in the cache, unless it is there."""
    if path.exists():
        return
    base_url = os.environ.get(URL_VARIABLE) or DEFAULT_URL
    url = f"{base_url.rstrip('/')}/{path.relative_to(_cache_dir()).as_posix()}"
    try:
        with _open(url) as response:
            logger.info("Downloading %s", url)
            _save_whole(response, path)
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(error, urllib.error.HTTPError):
            error.close()
            cause = f"HTTP {error.code}"
        if getattr(error, "code", None) == 404 or isinstance(cause, FileNotFoundError):
            raise _NotOnServerError(f"there is no {url}") from error
        raise SourceError(f"{url} could not be downloaded: {cause}") from error


def _open(url: str) -> http.client.HTTPResponse:
    is_direct = is_this_machine(urllib.parse.urlsplit(url).hostname or "")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_direct else None))
    waits_s = list(RETRY_WAITS_S)
    while True:
        try:
            response: http.client.HTTPResponse = opener.open(url, timeout=TIMEOUT_S)
            return response
        except urllib.error.HTTPError as error:
            if error.code not in _PASSING_STATUSES or not waits_s:
                raise
            error.close()
            time.sleep(waits_s.pop(0) + retry_after_s(error.headers.get("Retry-After", "")))


def _save_whole(response: http.client.HTTPResponse, path: Path) -> None:
    """Write the file under another name first, so that the cache never holds part of one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            shutil.copyfileobj(response, file)
            size = file.tell()
        declared_size = int(response.headers.get("Content-Length", size))
        if size != declared_size:
            raise OSError(f"the connection closed after {size} of {declared_size} bytes")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
