"""Coverage-guided fuzzing: ``python -m tests.fuzz [TARGET ...] [--seconds N] [--seed N]``."""

import argparse
import hashlib
import logging
import random
import re
import shutil
import subprocess
import sys
import traceback
from pathlib import Path

ROOT = Path(__file__).parents[2]
NAMES = ("message", "checkpoint", "snapshot", "text", "edf", "wfdb")


def fuzz(name, folder, seconds, seed):
    """Run one target until its time is up. libFuzzer then ends the process."""
    import atheris

    # numba cannot compile instrumented code.
    with_kernels = [
        ".".join(("heartwire", *path.relative_to(ROOT).with_suffix("").parts))
        for path in (ROOT / "detectors").rglob("*.py")
        if re.search(r"^@\w*kernel", path.read_text(), re.MULTILINE)
    ]
    with atheris.instrument_imports(
        include=["heartwire", "wfdb", "edfio"], exclude=with_kernels, enable_loader_override=False
    ):
        from tests.fuzz.targets import TARGETS

    target, places = TARGETS[name], set()

    def read(data):
        """Keep one input for each place that fails, and carry on."""
        try:
            target.read(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            if (place := (type(error), frames[-1].filename, frames[-1].lineno)) not in places:
                places.add(place)
                path = folder / f"failure-{hashlib.sha256(data).hexdigest()[:12]}"
                path.write_bytes(data)
                path.with_suffix(".txt").write_text(traceback.format_exc())

    def mutate(data, max_size, seed):
        rng = random.Random(seed)
        changed = target.mutate(data, rng) if rng.random() < 0.6 else None
        return atheris.Mutate(data, max_size) if changed is None else changed[:max_size]

    logging.disable()
    (corpus := folder / "corpus").mkdir()
    for number, data in enumerate(seeds := target.seeds()):
        read(data)  # Compiles the kernels now, since later that would pass for a hang.
        (corpus / f"seed-{number}").write_bytes(data)
    flags = {
        "seed": seed,
        "max_total_time": seconds,
        "max_len": 2 * max(map(len, seeds)),
        "timeout": 20,
        "artifact_prefix": f"{folder}/failure-",
    }
    arguments = [name, str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())]
    atheris.Setup(arguments, read, custom_mutator=mutate)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz")
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(NAMES)}; by default all")
    parser.add_argument("--seconds", type=int, default=120, help="for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"))
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - set(NAMES):
        parser.error(f"there is no target {min(unknown)}")
    if options.child:
        [name] = options.targets
        fuzz(name, options.out / name, options.seconds, options.seed)

    has_failed = False
    for name in options.targets or NAMES:
        folder = options.out / name
        shutil.rmtree(folder / "corpus", ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob("failure-*"):
            old.unlink()
        flags = [f"--{flag}={getattr(options, flag)}" for flag in ("seconds", "seed", "out")]
        with (log := folder / "log").open("w") as file:
            command = [sys.executable, "-m", "tests.fuzz", name, "--child", *flags]
            status = subprocess.run(command, stdout=file, stderr=file).returncode
        failures = sorted(each for each in folder.glob("failure-*") if not each.suffix)
        ending = f"stopped, see {log}" if status else log.read_text().splitlines()[-1]
        print(f"{name}: {ending}; {len(failures)} failures", *failures, sep="\n  ", flush=True)
        has_failed |= bool(status or failures)
    sys.exit(has_failed)


main()
