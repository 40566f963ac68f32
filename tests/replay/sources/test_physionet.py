import functools
import http.server
import threading

import numpy as np
import pytest

from heartwire.replay.sources import SourceError, open_source, physionet
from heartwire.replay.sources.wfdb_beats import BEAT_EXTENSIONS
from tests.wfdb_files import write_annotations, write_record

LEAD_MV = np.arange(1000) / 200


class Mirror(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        if server.statuses:
            self.send_error(server.statuses.pop(0))
        elif not self.path.endswith(server.faulty_suffix):
            super().do_GET()
        elif server.fault == "silence":
            server.closing.wait(10)
        elif server.fault == "error":
            self.send_error(503)
        else:
            page = b"<html>Sign in</html>"
            self.send_response(200)
            self.send_header("Content-Length", len(page) * (2 if server.fault == "cut" else 1))
            self.end_headers()
            self.wfile.write(page)

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    files = tmp_path / "mirror"
    write_record(files / "db/1.0.0/100", {"II": LEAD_MV})
    write_record(files / "db/2.1.0/part/100", {"II": -LEAD_MV})
    write_annotations(files / "db/1.0.0/100", [(1, "+", "(N")])
    write_annotations(files / "db/1.0.0/100", [(1, "N"), (2, "N")], extension="qrs")
    handler = functools.partial(Mirror, directory=files)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.requests, server.faulty_suffix, server.closing = [], (), threading.Event()
        monkeypatch.setenv(physionet.URL_VARIABLE, f"http://127.0.0.1:{server.server_port}/")
        server.statuses = []
        monkeypatch.setattr(physionet, "RETRY_WAITS_S", (0, 0, 0))
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


def test_a_record_is_downloaded_once(mirror):
    for name in ("db/100", "db/100.hea", "db/1.0.0/100"):
        np.testing.assert_allclose(open_source(name).read_all(), LEAD_MV, atol=1e-6)
    assert mirror.requests == ["/db/1.0.0/100.hea", "/db/1.0.0/100.dat"]


def test_a_version_and_a_folder_may_be_named(mirror):
    assert open_source("db/2.1.0/part/100").read_all()[200] == -1


def test_a_version_may_have_two_parts(mirror):
    with pytest.raises(SourceError):
        open_source("db/1.0/30/100")
    assert mirror.requests[0].endswith("/db/1.0/30/100.hea")


def test_rr_fetches_annotations_only_and_remembers_those_that_do_not_exist(mirror):
    for _ in range(2):
        assert next(open_source("db/100", rr=True).pieces()).rr_ms.tolist() == [1000]
    assert [path[-3:] for path in mirror.requests] == ["hea", "atr", "ecg", "qrs"]


def test_a_busy_server_is_asked_again(mirror):
    mirror.statuses = [408, 429, 502]
    assert open_source("db/100").duration_s == 4


def test_a_spell_of_404s_is_not_remembered(mirror):
    open_source("db/100")
    mirror.statuses = [404] * len(BEAT_EXTENSIONS)
    with pytest.raises(SourceError):
        open_source("db/100", rr=True)
    assert next(open_source("db/100", rr=True).pieces()).rr_ms.tolist() == [1000]


def test_a_mirror_on_loopback_is_not_asked_for_through_a_proxy(mirror, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{mirror.server_port}")
    monkeypatch.setenv("no_proxy", "")
    open_source("db/100")
    assert mirror.requests[0] == "/db/1.0.0/100.hea"  # A proxy is given the whole URL.


def test_an_unknown_record_says_where_it_was_looked_for(mirror):
    with pytest.raises(SourceError, match=r"db/999 is not a local record.*/db/1.0.0/999.hea"):
        open_source("db/999")


@pytest.mark.parametrize("name", ["mirror/100", "./db/100", "db/../100", "100", "My db/100"])
def test_a_mistyped_local_path_is_not_looked_for_online(mirror, name):
    with pytest.raises(SourceError, match="no such file"):
        open_source(name)
    assert mirror.requests == []


@pytest.mark.parametrize(
    ("suffix", "fault", "message"),
    [
        (".dat", "cut", "closed after 20 of 40 bytes"),
        (".dat", "error", "HTTP 503"),
        (".dat", "silence", "timed out"),
        (".hea", "sign-in", "not a valid WFDB header"),
    ],
)
def test_a_failed_download_leaves_nothing_behind(
    mirror, tmp_path, monkeypatch, suffix, fault, message
):
    mirror.faulty_suffix, mirror.fault = suffix, fault
    with monkeypatch.context() as impatient:
        if fault == "silence":
            impatient.setattr(physionet, "TIMEOUT_S", 1.0)
        with pytest.raises(SourceError, match=message):
            open_source("db/100")
    assert not list((tmp_path / "cache").rglob(f"100{suffix}*"))
    mirror.faulty_suffix = ()
    assert open_source("db/100").duration_s == 4
