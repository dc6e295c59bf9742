"""`semigraph bench`: time per round as users, features and arms grow."""

import argparse
import math
import secrets
import time
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from threadpoolctl import threadpool_limits

from ..cache import Cache, Entry
from ..config.plugins import load_plugin, plugin_digests
from ..config.report import parse_report, take_report_keys
from ..config.rules import build
from ..config.schemas import AlgoConfig, BenchConfig, ProtocolConfig, ReportConfig, RunConfig, SyntheticConfig
from ..envs.base import RewardScale
from ..envs.synthetic import Synthetic
from ..errors import InputError, SemigraphError
from ..files import CONF, user_path, write_json
from ..launch.compose import opened
from ..launch.overrides import as_typed, keys_parser
from ..launch.request import Given
from ..launch.screen import Screen
from ..launch.sweeps import algorithms_in
from ..machine import hardware
from ..report.canvas import look_of
from ..report.figures import draw_scaling
from ..report.names import Variant, shown, unknown_names, with_details
from ..report.panels import Drawing
from ..runner.episode import PolicySpec, timed_slices
from ..runner.evaluator import ProblemSize, policies_that_fit
from ..runner.folders import write_csv
from ..runner.simulation import new_player

WARM_UP_VISITS = 3  # untimed rounds for each user, so that 95% of the users have a model

USUAL = {"n_users": 30, "dim": 40, "n_arms": 10}
_DEFAULTS = CONF / "bench.yaml"


def _config(n_users: int, dim: int, n_arms: int) -> SyntheticConfig:
    return SyntheticConfig(n_users=n_users, dim=dim, n_arms=n_arms, arm_shape="dense")


@lru_cache(1)
def _environment(*sizes: int) -> Synthetic:
    """Build an environment, and keep it while all algorithms are timed at its size."""
    return Synthetic.open(_config(*sizes), Cache(None), {})[0]


def _measure(algo: AlgoConfig, config: SyntheticConfig, bench: BenchConfig) -> dict[str, Any]:
    warm_up = WARM_UP_VISITS * config.n_users
    total = warm_up + bench.rounds
    try:
        policies_that_fit(
            RunConfig(config, algo, ProtocolConfig(T=total)), ProblemSize(config.n_users, config.n_arms, config.dim), 1
        )
        env = _environment(config.n_users, config.dim, config.n_arms)
    except InputError:
        return {"us_per_round": math.nan, "status": "missing: too little memory"}
    arguments = algo.arguments | {name: values[0] for name, values in algo.axes.items()} | {"seed": 0}
    policy = PolicySpec(algo.name, load_plugin("algo", algo.target), arguments)
    player = new_player(policy, env.graph, env.dim, total, RewardScale())
    deadline = time.monotonic() + bench.budget
    for seed, rounds in enumerate([warm_up, bench.rounds]):
        seconds = 0.0
        for *_, spent in timed_slices(env.rounds(seed), player, 0, rounds):
            seconds += spent
            if time.monotonic() > deadline:
                return {"us_per_round": math.nan, "status": "missing: over the budget"}
    return {"us_per_round": round(1e6 * seconds / bench.rounds, 3), "status": "measured"}


def time_point(algo: AlgoConfig, sizes: dict[str, int], bench: BenchConfig, cache: Cache) -> dict[str, Any]:
    """Return `us_per_round` and `status`, in the default environment with dense arms and these sizes."""
    plugin = load_plugin("algo", algo.target)
    code = plugin_digests(algo), plugin.place
    key = ["timing", algo.target, algo.arguments, algo.axes, code, sizes, bench.rounds, bench.budget, hardware()]
    if not plugin.reads().unknown and (entry := cache.get(key)):
        return entry.facts
    config = _config(**sizes)
    with threadpool_limits(1):
        facts = _measure(algo, config, bench)
    cache.put(key, Entry({}, facts), plugin.reads())
    return facts


def _parse(overrides: list[str]) -> BenchConfig:
    values = yaml.safe_load(_DEFAULTS.read_text(encoding="utf-8"))
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or key not in values:
            raise InputError(f"cannot use {override!r}. Write key=value, with one of {', '.join(values)}.")
        if key in ("out", "cache_dir") and text not in ("", "null") and text[0] not in "'\"":
            values[key] = text  # a path, as it was typed
            continue
        listed = isinstance(values[key], list) and not text.startswith("[")
        try:
            parsed: Any = OmegaConf.to_container(OmegaConf.from_dotlist([f"{key}=[{text}]" if listed else override]))
        except (OmegaConfBaseException, yaml.YAMLError):
            raise InputError(f"cannot read {override!r}. Write a value, or a list as in {key}=[a,b].") from None
        values |= parsed
    config = build(BenchConfig, values)
    if not any(values[key] for key in USUAL):
        raise InputError("there is nothing to time. List some values of n_users, dim or n_arms.")
    return config


class Bench:
    """Times algorithms, built in or not, at their own defaults or else at v = 0.1 and λ = 1."""

    def __init__(self, overrides: list[str], config_dir: str | None) -> None:
        of_algos = [as_typed(override) for override in overrides if override.lstrip("+").startswith("algo.")]
        self.config = _parse([override for override in overrides if not override.lstrip("+").startswith("algo.")])
        self.algos: dict[str, AlgoConfig] = {}  # by their names in bench.csv
        self.variants: dict[str, Variant] = {}
        self.failures: dict[str, str] = {}  # the first error of each algorithm that had one
        self._id = secrets.token_hex(8)  # so that an edited plug-in is imported afresh
        jobs = [f"algo={','.join(self.config.algo)}", "grid.v=[0.1]", "grid.lam=[1]", *of_algos]
        with opened(config_dir) as loader, Given().in_use(self._id):
            for job, option, swept in algorithms_in(loader, jobs):
                if (algo := job.algo).axes.get("v") == ["theory"]:
                    raise InputError("algo.v=theory cannot be timed. Give a number, or remove the key.")
                if algo.arguments.get("intercept", False) is None:
                    algo.arguments["intercept"] = False
                name = with_details(algo.name, {key: shown(value) for key, value in swept.items()})
                self.algos[name], self.variants[name] = algo, Variant(algo.name, option, algo.arguments | swept)

    def _time(self, name: str, sizes: dict[str, int], cache: Cache) -> dict[str, Any]:
        try:
            return time_point(self.algos[name], sizes, self.config, cache)
        except SemigraphError as error:
            self.failures.setdefault(name, f"the timing of {error}")
            return {"us_per_round": float("nan"), "status": "missing: failed"}

    def run(self, screen: Screen) -> pd.DataFrame:
        cache, rows = Cache(self.config.cache_dir), []
        points = [(key, size) for key in USUAL for size in sorted(set(getattr(self.config, key)))]
        progress = screen.progress("timing", len(points) * len(self.algos), "points")
        with Given().in_use(self._id), screen.telling_of_compiling(), progress as advance:
            for key, size in points:
                for name in self.algos:
                    sizes = USUAL | {key: size}
                    rows.append({"varied": key, **sizes, "algo": name, **self._time(name, sizes, cache)})
                    advance(1)
        return pd.DataFrame(rows)

    def write(self, timings: pd.DataFrame, options: ReportConfig, stem: Path) -> Drawing:
        write_csv(stem.with_name(f"{stem.name}.csv"), timings)
        return draw_scaling(timings, self.variants, options, stem)


def main(arguments: list[str]) -> None:
    parser = keys_parser(
        "bench",
        description="Time per round as users, features and arms grow. It also takes the keys under algo and report.",
        epilog=_DEFAULTS.read_text(encoding="utf-8"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    keys, others = take_report_keys(arguments)
    command, options = parser.parse_intermixed_args(others), parse_report(keys)
    bench, screen = Bench(command.overrides, command.config_dir), Screen()
    for key in keys.keys() & {"reference", "pool", "metric"}:
        raise InputError(f"report.{key} is for comparing results, and bench only times. Remove the key.")
    for problem in unknown_names(options, keys, bench.variants):
        raise InputError(problem)
    look_of(options)  # which checks the style before the work
    folder = user_path(bench.config.out or f"outputs/bench/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    write_json(folder / "hardware.json", hardware())
    timings = bench.run(screen)
    bench.write(timings, options, folder / "bench")
    for key, rows in timings.groupby("varied", sort=False):
        table = rows.pivot_table("us_per_round", "algo", key, dropna=False, sort=False).rename_axis(index=None)
        screen.say(f"µs a round\n{table.to_string(na_rep='missing', float_format='{:,.1f}'.format)}\n")
    screen.say(f"Output: {folder}")
    for failure in bench.failures.values():
        screen.warn(f"Left out {failure}")
    if bench.failures:
        raise SemigraphError("some points are missing, for the reasons above.")
