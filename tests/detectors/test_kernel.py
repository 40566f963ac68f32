import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import event

from heartwire.detectors.forest import DEPTH, TREE, forest_score
from heartwire.detectors.kernel import kernel

TWO_KERNELS = """
import logging
from heartwire.detectors.vectors import extremes, ratio
import numpy
logging.basicConfig(level=logging.INFO)
ratio(1.0, 2.0), extremes(numpy.zeros(1))
"""


def test_only_a_start_that_compiles_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", TWO_KERNELS]
    starts = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    ]
    assert [start.stderr.count("Compiling") for start in starts] == [1, 0]


DAMAGES = {
    "emptied": lambda content: b"",
    "cut_short": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "holed": lambda content: content[:100] + bytes(len(content) // 2) + content[100:],
    "flipped": lambda content: content[:-99] + bytes([content[-99] ^ 1]) + content[-98:],
}


def test_a_damaged_cache_file_is_a_miss_and_is_mended(tmp_path):
    files = [(damage, suffix) for damage in DAMAGES for suffix in ("nbi", "nbc")]
    names = [*map("_".join, files), "emptied_lock"]
    kernels = "".join(f"@kernel\ndef {name}(): return 7\n" for name in names)
    told = f"print(sum(x() for x in ({', '.join(names)})))\n"
    told += f"print(sum(len(x.stats.cache_hits) for x in ({', '.join(names)})))"
    (script := tmp_path / "kernels.py").write_text(HEAD + kernels + told)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return [
            *map(int, subprocess.check_output([sys.executable, script], env=environment).split())
        ]

    assert run() == [77, 0]
    for damage, suffix in [*files, ("emptied", "lock")]:
        [path] = tmp_path.rglob(f"*{damage}_{suffix}*.{suffix}")
        path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [run(), run()] == [[77, 1], [77, 11]]


HEAD = "import numpy as np\nfrom heartwire.detectors.kernel import *\n"
LEAF = """
import enum
CALLED, CONSTANT, DEEP, DEFAULT, INNER, LATER, lower, UNUSED = [1] * 8
PAIR, TABLE, NARROW = (0, 1), np.array([0, 1]), np.float32
class Level(enum.IntEnum):
    HIGH = 1
@kernel
def by_name(): return 1 + 0
@kernel
def by_module(): return 0 + 1
@kernel
def deepest(): return DEEP
@kernel
def with_options(x): return x != x
"""
MIDDLE = """
import leaf
from leaf import DEFAULT
@kernel
def middle(): return leaf.deepest()
@kernel
def with_default(x=DEFAULT): return x
"""
CALLERS = {
    "kernel_by_name": "by_name()",
    "kernel_by_module": "leaf.by_module()",
    "constant_by_name": "CALLED",
    "constant_by_module": "leaf.CONSTANT",
    "two_modules_down": "middle.leaf.lower",
    "two_kernels_down": "middle.middle()",
    "default_argument": "middle.with_default()",
    "inner_function": "(lambda: leaf.INNER)()",
    "defined_later": "later()",
    "in_a_tuple": "leaf.PAIR[1]",
    "in_an_array": "leaf.TABLE[1]",
    "in_an_enum": "leaf.Level.HIGH.value",
    "a_type": "leaf.NARROW(0.1)",
    "options": "leaf.with_options(np.nan)",
    "untouched": "leaf.UNUSED + np.sqrt(4.0)",
}
TOP = """
import json, leaf, middle
from leaf import by_name, CALLED
{callers}
@kernel
def later(): return DERIVED
DERIVED = 10 * leaf.LATER
kernels = [globals()[name] for name in {names}]
print(json.dumps([[float(each()), bool(each.stats.cache_hits)] for each in kernels]))
"""


def test_an_edit_recompiles_the_kernels_that_depend_on_it_and_no_others(tmp_path):
    def run(leaf, hash_seed):
        (tmp_path / "leaf.py").write_text(HEAD + leaf)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONHASHSEED": hash_seed}
        output = subprocess.check_output(
            [sys.executable, "-B", tmp_path / "top.py"], env=environment
        )
        return dict(zip(CALLERS, json.loads(output), strict=True))

    callers = "\n".join(f"@kernel\ndef {name}(): return {body}" for name, body in CALLERS.items())
    (tmp_path / "middle.py").write_text(HEAD + MIDDLE)
    (tmp_path / "top.py").write_text(HEAD + TOP.format(callers=callers, names=list(CALLERS)))
    edited = (
        LEAF.replace("1", "2")
        .replace("[2] * 8", "[2] * 7 + [1]")
        .replace("float32", "float64")
        .replace("@kernel\ndef with_options", "@allocating_kernel\ndef with_options")
    )
    before, after = run(LEAF, "1"), run(edited, "2")
    assert [name for name, (_, is_cached) in after.items() if is_cached] == ["untouched"]
    assert [name for name in CALLERS if after[name][0] == before[name][0]] == [
        "options",
        "untouched",
    ]


def test_every_kernel_has_the_same_fingerprint_in_each_process_until_numpy_changes():
    script = """
import gc, numba, numpy, heartwire.detectors.monitor
from heartwire.detectors.kernel import _fingerprint
kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.dispatcher.Dispatcher)]
print(*sorted(map(_fingerprint, kernels)))
numpy.__version__ += ".1"
print(*map(_fingerprint, kernels))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).splitlines()
        for seed in "12"
    )
    assert first[0] == second[0]
    assert len(first[0].split()) > 100
    assert set(first[0].split()).isdisjoint(first[1].split())


@pytest.mark.parametrize("trees", [1, 7, 8, 21])
def test_trees_walked_side_by_side_reach_the_same_leaves(trees):
    random = np.random.default_rng(trees)
    forest, features = np.zeros(trees, TREE), random.random(20, np.float32)
    for field in ("threshold", "leaf"):
        forest[field] = random.random(forest[field].shape)
    forest["feature"] = random.integers(len(features), size=forest["feature"].shape)
    expected = 0.0
    for tree in forest:
        node = 0
        for _ in range(DEPTH):
            node = 2 * node + 1 + int(features[tree["feature"][node]] > tree["threshold"][node])
        expected += float(tree["leaf"][node - len(tree["threshold"])])
    assert forest_score(forest, features) == expected


@kernel
def _scaled_sum(values, factor):
    total = 0.0
    for value in values:
        total += factor * value
    return total


def test_a_callee_is_translated_once_for_all_literals_and_lengths():
    def caller(state, values):
        s = state[0]
        literals = _scaled_sum(s.two, 3) + _scaled_sum(s.five, factor=4)
        return literals + _scaled_sum(values, len(values))

    state = np.ones(1, np.dtype([("two", "f8", 2), ("five", "f8", 5)], align=True))
    caller = kernel(caller)
    caller._open_cache = None  # So that it is compiled in every run.
    with event.install_recorder("numba:compile") as recorder:
        assert caller(state, np.ones(3)) == 6 + 20 + 9
    started = [each.data["dispatcher"] for _, each in recorder.buffer if each.is_start]
    assert started.count(_scaled_sum) == 1
    assert not _scaled_sum.overloads, "it got machine code of its own"
