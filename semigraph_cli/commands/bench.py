"""`semigraph bench`: time per round as users, features and arms grow."""

import secrets
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..config.checks import build, checked
from ..config.compose import opened
from ..config.overrides import as_typed
from ..config.parse import parse_algo
from ..config.report import parse_report, take_report_keys
from ..config.schemas import AlgoConfig, BenchConfig, ReportConfig
from ..config.sweeps import algorithms_in
from ..errors import InputError, SemigraphError
from ..experiment.cache import Cache
from ..experiment.folders import write_csv
from ..experiment.machine import hardware
from ..files import CONF, user_path, write_json
from ..launch.given import Given
from ..launch.screen import Screen
from ..report.look import look_of
from ..report.names import Variant, unknown_names
from ..report.panels import Drawing
from ..report.scaling import draw_scaling
from ..report.settings import shown, with_details
from ..simulation.timing import time_point
from .keys import parse_keys

USUAL = {"n_users": 30, "dim": 40, "n_arms": 10}
_DEFAULTS = CONF / "bench.yaml"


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
    for key in USUAL:
        for size in values[key]:
            if type(size) is not int:
                raise InputError(f"{key}={values[key]}: it must list whole numbers.")
            checked(key, size)
    if not values["algo"] or not any(values[key] for key in USUAL):
        raise InputError("there is nothing to time. List at least one algo, and one of n_users, dim and n_arms.")
    sizes = {key: values.pop(key) for key in USUAL}
    return build(BenchConfig, values | {"sizes": sizes})


class Bench:
    """Times algorithms, built in or not, at their own defaults or else at v = 0.1 and λ = 1."""

    def __init__(self, overrides: list[str], config_dir: str | None) -> None:
        of_algos = [as_typed(override) for override in overrides if override.lstrip("+").startswith("algo.")]
        self.config = _parse([override for override in overrides if not override.lstrip("+").startswith("algo.")])
        self.algos: dict[str, AlgoConfig] = {}  # by their names in bench.csv
        self.variants: dict[str, Variant] = {}
        self.failures: dict[str, str] = {}  # the first error of each algorithm that had one
        self._id = secrets.token_hex(8)  # so that an edited plug-in is imported afresh
        with opened(config_dir) as hydra, Given().in_use(self._id):
            for each in algorithms_in(hydra, [f"algo={','.join(map(str, self.config.algo))}", *of_algos]):
                values = each.values | {"intercept": bool(each.values.get("intercept"))}
                algo = parse_algo(values, {"v": 0.1, "lam": 1.0}, each.option)
                if algo.axes.get("v") == ["theory"]:
                    raise InputError("algo.v=theory cannot be timed. Give a number, or remove the key.")
                name = with_details(algo.name, {key: shown(value) for key, value in each.swept.items()})
                self.algos[name], self.variants[name] = (
                    algo,
                    Variant(algo.name, each.option, algo.arguments | each.swept),
                )

    def _time(self, name: str, sizes: dict[str, int], cache: Cache) -> dict[str, Any]:
        try:
            return time_point(self.algos[name], sizes, self.config, cache)
        except SemigraphError as error:
            self.failures.setdefault(name, f"the timing of {error}")
            return {"us_per_round": float("nan"), "status": "missing: failed"}

    def run(self, screen: Screen) -> pd.DataFrame:
        cache, rows = Cache(self.config.cache_dir), []
        points = [(key, size) for key, sizes in self.config.sizes.items() for size in sorted(set(sizes))]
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


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print("usage: semigraph bench [--config-dir DIR] [key=value ...]\n")
        print("Time per round as users, features and arms grow. It also takes the keys under algo and report.\n")
        print(_DEFAULTS.read_text(encoding="utf-8"))
        return 0
    keys, others = take_report_keys(arguments)
    command, options = parse_keys("bench", others, description="", epilog="", writes=False), parse_report(keys)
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
    return 0
