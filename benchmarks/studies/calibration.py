"""How often do single and paired intervals hold the long-run mean? Further `key=value` overrides go to every job."""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from semigraph_cli.report.kinds import paired_difference
from semigraph_cli.report.names import grouped
from semigraph_cli.report.runs import find_runs

ENVIRONMENTS = ["env.gamma=2.5", "env.baseline=sine"]
PROTOCOLS = ["", "retune=false"]
OUT = Path("outputs/calibration")


def semigraph(*overrides: str) -> None:
    done = subprocess.run([sys.executable, "-m", "semigraph_cli", *overrides], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def held(intervals: list[tuple[float, float]]) -> int:
    """The long-run mean is that of the other repeats, so that no interval helps to set its own target."""
    means, half_widths = np.array(intervals).T
    return int((np.abs(means - (means.sum() - means) / (len(means) - 1)) <= half_widths).sum())


def intervals(repeats: int, overrides: list[str]) -> None:
    rows = []
    for environment in ENVIRONMENTS:
        for protocol in PROTOCOLS:
            folder = OUT / f"intervals{len(rows)}"
            sweep = ["algo=semigraphts,semits_ind", "seeds=5", f"seed=range(0,{5 * repeats},5)"]
            semigraph(
                "run",
                "-m",
                *sweep,
                environment,
                *protocol.split(),
                "figures=false",
                f"hydra.sweep.dir={folder}",
                *overrides,
            )
            ours, rivals = grouped(find_runs([folder]).runs, lambda run: run.algo).values()
            differences = [paired_difference(*pair) for pair in zip(ours, rivals, strict=True)]
            covered = sum(held([run.score for run in runs]) for runs in (ours, rivals))
            means, half_widths = np.array(differences).T
            row = {
                "environment": environment,
                "protocol": protocol or "the default",
                "intervals": f"{covered} of {2 * repeats}",
            }
            row |= {"paired": f"{held(differences)} of {repeats}", "usual ±": f"{np.median(half_widths):.3f}"}
            rows.append(row | {"differences": f"{means.min():+.3f} to {means.max():+.3f}"})
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("--repeats", type=int, default=30, help="default: %(default)s")
    options = parser.parse_intermixed_args()
    intervals(options.repeats, options.overrides)
