"""`semigraph figures`: the paper's Figures 1 to 4, with their CSVs and one report."""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..config.parse import known_keys, parse_run
from ..config.report import parse_report, take_report_keys
from ..config.schemas import LastFMConfig, ReportConfig, RunConfig
from ..envs.lastfm import LastFM
from ..errors import InputError, SemigraphError
from ..files import user_path
from ..launch.compose import is_own_key, job_values, one_job, opened
from ..launch.launchers import run_jobs
from ..launch.overrides import as_typed, is_sweep, key_of, keys_parser, literal, run_parser
from ..launch.request import Request, checked_options
from ..launch.screen import Screen
from ..report.canvas import look_of
from ..report.comparison import Comparison
from ..report.curves import curve_panels, key_panels
from ..report.figures import draw_with_intervals
from ..report.names import Differences, unknown_names
from ..report.page import write_page
from ..report.panels import Drawing, Panel
from ..report.results import write_tables
from ..report.runs import Found, find_runs
from ..report.summary import tasks_text
from ..report.table import cautions
from ..report.text import tuning_caveat
from ..runner.folders import TABLE_FILES, write_csv
from .bench import Bench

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
_TEXT_WIDTH = 6.5  # inches: as in the paper, several panels stand side by side across the page


def _options(arguments: list[str]) -> argparse.Namespace:
    parser = keys_parser(
        "figures",
        description="Make the paper's Figures 1 to 4.",
        epilog="The keys are those of `semigraph run`, such as algo=mine,semigraphts.",
    )
    parser.add_argument("--quick", action="store_true", help="a small version, only to see that it works")
    parser.add_argument("-o", "--out", type=user_path, default=Path("outputs/figures"), help="default: %(default)s")
    return parser.parse_intermixed_args(arguments)


def _plotted(panels: list[Panel], options: ReportConfig) -> pd.DataFrame:
    """Return a figure's points. The last two columns are named by report.metric and report.spread."""
    columns = ["panel", "algo", "x", options.metric, options.spread or "ci"]
    return pd.concat(
        pd.DataFrame(dict(zip(columns, [panel.title, line.name, line.x, line.y, line.half_width], strict=True)))
        for panel in panels
        for line in panel.lines
    )


def _for_panels(options: ReportConfig, panels: int) -> ReportConfig:
    is_usual = options.style == "paper" and options.width is None
    return replace(options, width=_TEXT_WIDTH) if is_usual and panels > 1 else options


def _titled(panel: Panel, key: str | None) -> Panel:
    env, comma, details = panel.title.partition(", ")
    return panel._replace(title=_TITLES.get(env, env) + comma + details + (f", by {key[4:]}" if key else ""))


class _Paper:
    def __init__(self, command: argparse.Namespace, options: ReportConfig) -> None:
        self.folder, self.options, self.found, self.screen = command.out, options, Found(), Screen()
        self.flags = [f"--config-dir={command.config_dir}"] if command.config_dir else []
        self.comparisons: dict[str, Comparison] = {}
        self.panels: dict[str, list[Panel]] = {}

    def sweep(self, preset: str, overrides: list[str], report_keys: dict[str, Any]) -> None:
        figure, key, _ = _SWEEPS[preset]
        folder = self.folder / "runs" / preset
        self.screen.remark(f"== experiment={preset} ==")
        arguments = [f"experiment={preset}", "figures=false", *overrides, f"hydra.sweep.dir={literal(folder)}"]
        request = Request.of(run_parser(), [*self.flags, *arguments], self.screen)
        request.report_keys = report_keys
        _, failure = run_jobs(request)
        if preset == next(iter(_SWEEPS)):  # only now has every override been checked
            _remove_earlier(self.folder)
        found = find_runs([folder])
        self.found.runs += found.runs
        self.found.left_out += found.left_out
        if failure:
            self.found.left_out.append(f"{preset}: the launcher stopped: {failure}")
        if found.runs:
            comparison = self.comparisons[preset] = Comparison(found.runs, parse_report(found.report_keys))
            write_csv(self.folder / f"{preset}_summary.csv", Differences(found.runs).summary(found.swept))
            write_tables(comparison, self.folder, f"{preset}_")
            panels = key_panels(comparison, key) if key else curve_panels(comparison)
            self.panels.setdefault(figure, []).extend(_titled(panel, key) for panel in panels)

    def draw(self) -> list[Drawing]:
        # The sweeps of one figure have the same algorithms and protocol, so either gives its notes.
        comparisons = {_SWEEPS[preset][0]: comparison for preset, comparison in self.comparisons.items()}
        drawings = []
        for name, panels in self.panels.items():
            if panels:
                write_csv(self.folder / f"{name}.csv", _plotted(panels, self.options))
                look = look_of(_for_panels(self.options, len(panels)))
                drawings.append(
                    draw_with_intervals(panels, comparisons[name], look, self.folder / name, _CAPTIONS[name])
                )
        return drawings


def _for_env(env: str, other: str, overrides: list[str]) -> list[str]:
    """Leave out the keys that only the other environment has."""
    foreign = known_keys(other) - known_keys(env)
    return [override for override in overrides if key_of(override) not in foreign]


def _chooses_algorithm(override: str) -> bool:
    return key_of(override) in ("algo", "algo.name", "algo._target_") or is_own_key(override)


def _lastfm_job(overrides: list[str], config_dir: str | None, keys: dict[str, Any]) -> tuple[RunConfig, ReportConfig]:
    """Check the overrides that all jobs share. Return a config that says where LastFM is, and the `report` keys."""
    shared = [each for each in map(as_typed, overrides) if not is_sweep(each) and not _chooses_algorithm(each)]
    with opened(config_dir) as loader:
        one_job(loader, "config", _for_env("synthetic", "lastfm", shared))
        config = one_job(loader, "config", ["env=lastfm", *_for_env("lastfm", "synthetic", shared)])
        return parse_run(job_values(config), {}), checked_options(config, keys)


def _remove_earlier(folder: Path) -> None:
    tables = [f"{preset}_{name}" for preset in _SWEEPS for name in ("summary.csv", *TABLE_FILES)]
    for pattern in ("figure[1-4].*", "report.html", *tables):
        for file in folder.glob(pattern):
            file.unlink()


def main(arguments: list[str]) -> None:
    keys, others = take_report_keys(arguments)
    command, keys = _options(others), {"style": "paper"} | keys
    title, overrides, bench_overrides = "The paper's figures", command.overrides, [f"algo={_PAPER}"]
    if command.quick:
        title += " (quick version: not the paper's sizes)"
        overrides, bench_overrides = _QUICK + overrides, bench_overrides + _QUICK_BENCH
    lastfm, options = _lastfm_job(overrides, command.config_dir, keys)
    bench_overrides += [each for each in overrides if _chooses_algorithm(each)]
    bench = Bench(bench_overrides, command.config_dir)
    bench.config.cache_dir = lastfm.protocol.cache_dir
    before_running = {name: variant._replace(settings=None) for name, variant in bench.variants.items()}
    for problem in unknown_names(options, keys, before_running):
        raise InputError(problem)
    paper = _Paper(command, options)
    paper.found.commands = [shlex.join(["semigraph", "figures", *arguments])]

    has_lastfm = False
    try:
        assert isinstance(lastfm.env, LastFMConfig)
        has_lastfm = bool(LastFM.sources(lastfm.env, {}))
    except InputError as error:
        paper.found.left_out.append(f"Figure 4: {error}")
    for preset, (_, key, few) in _SWEEPS.items():
        if preset != "fig4":
            sizes = [f"{key}={few}"] if command.quick and key else []
            paper.sweep(preset, sizes + _for_env("synthetic", "lastfm", overrides), keys)
    if has_lastfm:  # LastFM has one graph, so it may have nothing to pool
        paper.sweep(
            "fig4", _for_env("lastfm", "synthetic", overrides), {key: keys[key] for key in keys.keys() - {"pool"}}
        )

    scaling = bench.write(bench.run(paper.screen), _for_panels(options, 3), command.out / "figure3")
    paper.found.left_out += bench.failures.values()
    drawings = [*paper.draw(), scaling._replace(caption=f"Figure 3: {scaling.caption}")]
    drawings.sort(key=lambda drawing: drawing.name)
    comparisons = {f"experiment={preset}": comparison for preset, comparison in paper.comparisons.items()}
    write_page(command.out / "report.html", title, paper.found, comparisons, drawings, leading=len(drawings))
    paper.screen.warn_of([caution for comparison in comparisons.values() for caution in cautions(comparison)])
    caveat = tuning_caveat([run for comparison in comparisons.values() for run in comparison.runs])
    paper.screen.say(
        "\n".join([*caveat, f"Tasks: {tasks_text(paper.found.runs)}", f"Report: {command.out / 'report.html'}"])
    )
    for reason in paper.found.left_out:
        paper.screen.warn(f"Left out {reason}")
    if paper.found.left_out:
        raise SemigraphError("the figures are not complete: what is named above is missing.")
