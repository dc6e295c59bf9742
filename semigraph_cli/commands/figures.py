"""`semigraph figures`: the paper's Figures 1 to 4, with their CSVs and one report."""

import argparse
import shlex
from pathlib import Path

import pandas as pd

from ..config.compose import composed
from ..config.overrides import as_typed, key_of, literal, parse_arguments
from ..config.parse import parse_run
from ..config.schemas import LastFMConfig, RunConfig
from ..data.records.lastfm import lastfm_sources
from ..errors import InputError, SemigraphError
from ..experiment.folders import write_csv
from ..files import user_path
from ..launch.launchers import run_jobs
from ..launch.plan import Launch
from ..launch.screen import Screen
from ..report.canvas import Drawing
from ..report.comparison import Comparison
from ..report.figures import curve_panels, draw_with_intervals, key_panels
from ..report.intervals import tuning_caveat
from ..report.page import write_page
from ..report.panels import Panel
from ..report.runs import Found, find_runs
from ..report.scaling import draw_scaling
from ..report.summary import tasks_text
from .bench import parse_bench, time_all

_PAPER = "semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin"
_TITLES = {"synthetic": "Non-stationary", "synthetic_stationary": "Stationary", "lastfm": "LastFM"}
_CAPTIONS = {
    "figure1": "Figure 1: regret in the synthetic environments.",
    "figure2": "Figure 2: final regret as the graph grows stronger, and as it misleads.",
    "figure4": "Figure 4: reward on LastFM.",
}
# For each preset: its figure, the key on its horizontal axis, and that key's values in a quick run.
_SWEEPS = {
    "fig1": ("figure1", None, ""),
    "fig2_gamma": ("figure2", "env.gamma", "0,5"),
    "fig2_flip": ("figure2", "env.flip", "0,0.3"),
    "fig4": ("figure4", None, ""),
}
_QUICK = ["t0=300", "T=1500", "seeds=2", "grid.v=[0.1]", "grid.lam=[0.2,1]"]
_QUICK_BENCH = ["n_users=30,60", "dim=10,40", "n_arms=8,32"]


def _options(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("semigraph figures", description="Make the paper's Figures 1 to 4.")
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="keys of `semigraph run`, such as jobs=8")
    parser.add_argument("--quick", action="store_true", help="a small version, only to see that it works")
    parser.add_argument("-o", "--out", type=user_path, default=Path("outputs/figures"), help="default: %(default)s")
    return parser.parse_intermixed_args(arguments)


def _plotted(panels: list[Panel]) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame({"panel": panel.title, "algo": line.algo, "x": line.x, "ratio": line.y, "ci": line.half_width})
        for panel in panels
        for line in panel.lines
    )


class _Paper:
    def __init__(self, folder: Path) -> None:
        self.folder, self.found, self.screen = folder, Found(), Screen()
        self.comparisons: dict[str, Comparison] = {}
        self.panels: dict[str, list[Panel]] = {}

    def sweep(self, preset: str, overrides: list[str]) -> None:
        figure, key, _ = _SWEEPS[preset]
        folder = self.folder / "runs" / preset
        self.screen.remark(f"== experiment={preset} ==")
        arguments = [f"experiment={preset}", "figures=false", *overrides, f"hydra.sweep.dir={literal(folder)}"]
        _, failure = run_jobs(
            Launch(shlex.join(["semigraph", "run", *arguments]), self.screen), parse_arguments(arguments)
        )
        found = find_runs([folder])
        self.found.runs += found.runs
        self.found.left_out += found.left_out
        if failure:
            self.found.left_out.append(f"{preset}: the launcher stopped: {failure}")
        if found.runs:
            comparison = self.comparisons[f"experiment={preset}"] = Comparison(found.runs)
            write_csv(self.folder / f"{preset}_summary.csv", comparison.summary(found.swept))
            panels = key_panels(comparison, key) if key else curve_panels(comparison)
            self.panels[figure] = self.panels.get(figure, []) + [
                panel._replace(title=f"{_TITLES.get(panel.title, panel.title)}{f', by {key[4:]}' if key else ''}")
                for panel in panels
            ]

    def draw(self) -> list[Drawing]:
        drawn = {name: panels for name, panels in self.panels.items() if panels}
        for name, panels in drawn.items():
            write_csv(self.folder / f"{name}.csv", _plotted(panels))
        return [
            draw_with_intervals(panels, self.found.runs, self.folder / name, _CAPTIONS[name])
            for name, panels in drawn.items()
        ]


def _checked(overrides: list[str]) -> RunConfig:
    """Check the overrides with each algorithm that they list, and return one job's config."""
    algos = [each.partition("=")[2] for each in overrides if key_of(each) == "algo"]
    others = [as_typed(each) for each in overrides if key_of(each) != "algo"]
    names = algos[-1].strip("[]").split(",") if algos and "(" not in algos[-1] else []
    configs = [parse_run(composed([*others, f"algo={name.strip()}"]), {}) for name in names]
    return configs[0] if configs else parse_run(composed(others), {})


def main(arguments: list[str]) -> int:
    options = _options(arguments)
    # Only LastFM has these two keys.
    source = [each for each in options.overrides if each.startswith(("env.data=", "env.url="))]
    common = [each for each in options.overrides if each not in source]
    title, bench_overrides = "The paper's figures", [f"algo={_PAPER}"]
    if options.quick:
        title += " (quick version: not the paper's sizes)"
        common, bench_overrides = _QUICK + common, bench_overrides + _QUICK_BENCH
    lastfm = _checked(["env=lastfm", *common, *source])
    paper = _Paper(options.out)
    paper.found.commands = [shlex.join(["semigraph", "figures", *arguments])]
    for pattern in ("figure[1-4].*", "fig[124]*_summary.csv", "report.html"):  # of an earlier command
        for file in options.out.glob(pattern):
            file.unlink()

    has_lastfm = False
    try:
        assert isinstance(lastfm.env, LastFMConfig)
        has_lastfm = bool(lastfm_sources(lastfm.env))
    except InputError as error:
        paper.found.left_out.append(f"Figure 4: {error}")
    for preset, (_, key, few) in _SWEEPS.items():
        if preset != "fig4":
            paper.sweep(preset, [f"{key}={few}", *common] if options.quick and key else common)
    if has_lastfm:
        paper.sweep("fig4", common + source)

    bench = parse_bench(bench_overrides)
    bench.cache_dir = lastfm.protocol.cache_dir
    timings = time_all(bench)
    write_csv(options.out / "figure3.csv", timings)
    scaling = draw_scaling(timings, options.out / "figure3")
    drawings = [*paper.draw(), scaling._replace(caption=f"Figure 3: {scaling.caption}")]
    drawings.sort(key=lambda drawing: drawing.name)
    write_page(options.out / "report.html", title, paper.found, paper.comparisons, drawings)
    ending = [f"Tasks: {tasks_text(paper.found.runs)}", f"Report: {options.out / 'report.html'}"]
    paper.screen.say("\n".join(tuning_caveat(paper.found.runs) + ending))
    for reason in paper.found.left_out:
        paper.screen.warn(f"Left out {reason}")
    if paper.found.left_out:
        raise SemigraphError("the figures are not complete: what is named above is missing.")
    return 0
