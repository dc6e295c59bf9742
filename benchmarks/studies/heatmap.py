"""Tune every algorithm in every environment, and draw the manual's heat map. Further `key=value` go to every job.

Each rival starts with a grid, which is smaller for the slow ones. It is widened wherever the choice lies on its edge,
for as long as the result on the tuning rounds gets no worse.
"""

import argparse
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from omegaconf import OmegaConf

import semigraph_cli as sg
from semigraph_cli.errors import UnfitError
from semigraph_cli.files import CONF
from semigraph_cli.report.runs import Run

Grid = dict[str, list[float]]

SWEPT = OmegaConf.load(CONF / "experiment/stress.yaml").hydra.sweeper.params
ENVIRONMENTS, ALGORITHMS = SWEPT.env.split(","), SWEPT.algo.split(",")
REAL = ["lastfm", "stress/lastfm_max", "stress/lastfm_once", "stress/ciao", "stress/yelp"]
SLOW = ["gts", "dyclu", "goblin", "colin"]
# GOB.Lin and CoLin do not fit in memory on real data. The others would take hours.
LEFT_OUT = {
    *product(REAL, ["goblin", "colin"]),
    *product(["stress/ciao", "stress/yelp"], ["gts"]),
    ("stress/yelp", "dyclu"),
}
LABELS = {
    "gts(tuning=race)": "G-TS",
    "gts(tuning=paper)": "G-TS is slow here, so each grid point played only 5,000 rounds",
    "dyclu(tuning=race)": "DyClu",
    "dyclu(tuning=paper)": "DyClu is slow here, so each grid point played only 5,000 rounds",
}
STEP = 2  # values by which a grid is widened


def whole_grid(env: str, algo: str) -> Grid:
    greedy = [] if algo == "dyclu" else [0]  # DyClu's v is a noise scale
    small = [0.001, 0.003] if env in REAL else []
    lam = [round(5.0**power, 8) for power in range(-6, 14)]
    return {"v": [*greedy, *small, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100], "lam": lam}


def first_grid(env: str, algo: str) -> Grid:
    whole = whole_grid(env, algo)
    if algo not in SLOW:
        ranges = {"v": (0, 100), "lam": (0.0016, 1953125)}
    elif env not in REAL:
        ranges = {"v": (0.03, 1), "lam": (0.2, 25)}
    elif algo == "dyclu":
        ranges = {"v": (0.01, 1), "lam": (0.008, 25)}
    else:  # G-TS, whose λ must grow with the features' squared length
        ranges = {"v": (0, 0.03), "lam": (0.008, 0.2) if env == "stress/lastfm_max" else (3125, 78125)}
    return {name: [x for x in whole[name] if least <= x <= most] for name, (least, most) in ranges.items()}


def widened(grid: Grid, chosen: dict[str, float], whole: Grid) -> Grid:
    wider = {}
    for name, values in grid.items():
        first, last = whole[name].index(values[0]), whole[name].index(values[-1])
        if chosen[name] == values[0]:
            first = max(0, first - STEP)
        if chosen[name] == values[-1]:
            last += STEP
        wider[name] = whole[name][first : last + 1]
    return wider


def tuning_score(run: Run) -> float:
    """Return the chosen point's result on the tuning rounds, signed so that higher is better."""
    trials = run.table("tuning.csv")
    return run.measure.tuning_sign * trials[run.measure.table][trials["selected"]].item()


def run_cell(env: str, algo: str, folder: Path, overrides: list[str]) -> None:
    keys = [f"env={env}", f"algo={algo}", "algo.intercept=true", "tuning=race", "figures=false", "log_every=1000"]
    keys += ["retune=false"]  # a search of this size can afford one tuning for each cell
    if algo == "graphucb":  # its early rounds mislead, since a point can lead and then diverge
        keys += ["tuning=paper", "t0=${T}"]
    searching = ["seeds=1"]  # a search needs only the tuning
    if algo in SLOW and env in REAL:
        keys += ["tuning=paper"]
        searching += ["T=100"]

    def play(grid: Grid, *more: str) -> Run:
        axes = [f"grid.{name}={values}" for name, values in grid.items()]
        return sg.run(*keys, *axes, "jobs=1", *overrides, *more, out=folder, quiet=True).runs[0]

    grid, whole = first_grid(env, algo), whole_grid(env, algo)
    run = play(grid, *searching)
    while run.tuned and (wider := widened(grid, run.manifest["chosen"], whole)) != grid:
        score, run = tuning_score(run), play(wider, *searching)
        if tuning_score(run) < score:
            break
        grid = wider
    run = play(grid)
    print(f"{env:20}{algo:18}{run.score[0]:.3f} ± {run.score[1]:.3f}  {run.manifest['chosen']}", flush=True)


def main(out: Path, overrides: list[str]) -> None:
    cells = [cell for cell in product(ENVIRONMENTS, ALGORITHMS) if cell not in LEFT_OUT]
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(run_cell, *cell, out / str(place), overrides) for place, cell in enumerate(cells)]
        for (env, algo), job in zip(cells, jobs, strict=True):
            try:
                job.result()
            except UnfitError as error:  # such as Ciao or Yelp without its files
                print(f"Skipped {algo} on {env}: {error}")
    labels = ",".join(f"{name}:'{label}'" for name, label in LABELS.items())
    report = ["report", out, "-o", out / "report", f"report.labels={{{labels}}}"]
    subprocess.run([sys.executable, "-m", "semigraph_cli", *report], check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("--out", type=Path, default=Path("outputs/heatmap"), help="default: %(default)s")
    options = parser.parse_intermixed_args()
    main(options.out, options.overrides)
