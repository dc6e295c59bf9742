"""Time whole commands, each in a new process and with an empty result cache.

With --base DIR, each is paired with the same command from the checkout in DIR, on this Python and its libraries.
`figures` needs the LastFM data. Name some cases to time only those.
"""

import argparse
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common.manual import write_examples

ROOT = Path(__file__).parents[2]
SWEEP = "-m env.world_seed=range(200) algo.v=0.1 algo.lam=1 T=200 figures=false"
CASES = {  # the command, and how often it is timed
    "run": ("run", 5),
    "tiny": ("run t0=100 T=100", 5),
    "plug-in": ("run --config-dir my_conf algo=friendly", 3),
    "sweep": (f"run {SWEEP}", 3),
    "figures": ("figures", 1),
}
WARM_UP = "run t0=10 T=10"  # which compiles the kernels of every case but `figures`, whose time includes compiling


def seconds_of(checkout: Path, command: str, kernels: str) -> float:
    variables = os.environ | {"PYTHONPATH": str(checkout.resolve()), "NUMBA_CACHE_DIR": kernels}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    words = [sys.executable, "-m", "semigraph_cli", *shlex.split(command), "retune=true"]  # whatever a base's default
    with tempfile.TemporaryDirectory() as folder:
        write_examples(ROOT / "docs/how-to/write-a-paper.md", Path(folder))  # FriendlyTS and its config
        began = time.perf_counter()
        done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
        seconds = time.perf_counter() - began
    if done.returncode:
        sys.exit(done.stderr)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--base", type=Path)
    options = parser.parse_args()
    checkouts = [ROOT, *filter(None, [options.base])]
    for name in options.cases or CASES:
        command, repeats = CASES[name]
        with tempfile.TemporaryDirectory() as kernels:
            for checkout in checkouts if name != "figures" else []:
                seconds_of(checkout, WARM_UP, kernels)
            times = [[seconds_of(checkout, command, kernels) for checkout in checkouts] for _ in range(repeats)]
        line = f"{name:8} {statistics.median(each[0] for each in times):6.1f} s"
        if options.base:
            ratio = statistics.median(ours / theirs for ours, theirs in times)
            line += f"; base {statistics.median(each[1] for each in times):6.1f} s; median ratio {ratio:.2f}"
        print(f"{line}   semigraph {command}", flush=True)


if __name__ == "__main__":
    main()
