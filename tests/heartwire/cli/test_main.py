import signal
import subprocess
import sys
from importlib.metadata import version

from tests.heartwire.cli.support import PATIENCE_S, command, heartwire


def test_version():
    assert heartwire("--version").stdout == f"heartwire {version('heartwire')}\n"


def test_help_lists_the_commands_without_loading_the_heavy_libraries():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "heartwire", "--help"],
        capture_output=True,
        text=True,
    )
    assert all(name in result.stdout for name in ("demo", "serve", "replay", "analyze", "watch"))
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "scipy", "wfdb", "aiokafka", "websockets"}


def test_a_mistake_takes_one_line(tmp_path, record):
    result = heartwire("analyze", record, "--config", tmp_path / "ward.toml")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("error: cannot read")
    assert result.stderr.count("\n") == 1


def start_long_analysis(record):
    arguments = command("analyze", "--rr", *[record] * 500)
    process = subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A test run in a shell's background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    process.stdout.readline()
    return process


def test_a_closed_pipe_ends_it_quietly(record):
    with start_long_analysis(record) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_ctrl_c_ends_it_quietly(record):
    with start_long_analysis(record) as process:
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, said.strip()) == (130, b"")
