"""The packages import one way only, and claim no name but ``heartwire``."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = ("detectors", "stream", "replay", "lab")


def imports_of(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_below_it(layer):
    imported = {name for path in (ROOT / layer).rglob("*.py") for name in imports_of(path)}
    assert not {name.split(".")[0] for name in imported} & set(LAYERS)
    ours = {
        name.removeprefix("heartwire.").split(".")[0]
        for name in imported
        if name.startswith("heartwire")
    }
    assert ours <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_modules_of_stream_import_each_other():
    graph = {
        ".".join(("heartwire", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
            ".__init__"
        ): imports_of(path)
        for path in (ROOT / "stream").rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("heartwire.stream.worker") < order.index("heartwire.stream.bus")


def test_a_script_called_stream_can_use_the_clients_without_numba(tmp_path):
    for name in LAYERS:
        (tmp_path / f"{name}.py").write_text(
            "import sys\nfrom heartwire import Publisher, Settings, Stage, subscribe\n"
            "Settings()\nprint('numba' in sys.modules)"
        )
    run = subprocess.run(
        [sys.executable, "stream.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("False\n", "")
