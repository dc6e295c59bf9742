"""`semigraph bench`: time per round as users, features and arms grow."""

from datetime import datetime
from typing import Any

import pandas as pd
import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ..config.checks import build, checked
from ..config.parse import parse_algo
from ..config.schemas import AlgoConfig, BenchConfig
from ..errors import InputError
from ..experiment.machine import hardware
from ..files import CONF, user_path, write_json

USUAL = {"n_users": 30, "dim": 40, "n_arms": 10}
_DEFAULTS = CONF / "bench.yaml"


def parse_bench(overrides: list[str]) -> BenchConfig:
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
    for name in values["algo"]:
        _algo(str(name))
    sizes = {key: values.pop(key) for key in USUAL}
    return build(BenchConfig, values | {"sizes": sizes})


def _algo(name: str) -> AlgoConfig:
    """Return an algorithm's config at its own defaults, or else at v = 0.1 and λ = 1."""
    files = {file.stem: file for file in sorted((CONF / "algo").glob("*.yaml"))}
    if name not in files:
        raise InputError(f"algo={name} is unknown. Choose from {', '.join(files)}.")
    values = yaml.safe_load(files[name].read_text(encoding="utf-8"))
    return parse_algo(values | {"intercept": False}, {"v": 0.1, "lam": 1.0}, name)


def time_all(bench: BenchConfig) -> pd.DataFrame:
    from ..experiment.cache import Cache
    from ..launch.screen import Screen
    from ..simulation.timing import time_point

    algos, cache, rows = [_algo(str(name)) for name in bench.algo], Cache(bench.cache_dir), []
    points = [(key, size, algo) for key, sizes in bench.sizes.items() for size in sorted(set(sizes)) for algo in algos]
    screen = Screen()
    with screen.telling_of_compiling(), screen.progress("timing", len(points), "points") as advance:
        for key, size, algo in points:
            sizes = USUAL | {key: size}
            rows.append({"varied": key, **sizes, "algo": algo.name, **time_point(algo, sizes, bench, cache)})
            advance(1)
    return pd.DataFrame(rows)


def main(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        print("usage: semigraph bench [key=value ...]\n\nTime per round as users, features and arms grow.\n")
        print(_DEFAULTS.read_text(encoding="utf-8"))
        return 0
    from ..experiment.folders import write_csv
    from ..launch.screen import Screen
    from ..report.scaling import draw_scaling

    bench = parse_bench(arguments)
    folder = user_path(bench.out or f"outputs/bench/{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    write_json(folder / "hardware.json", hardware())
    timings = time_all(bench)
    write_csv(folder / "bench.csv", timings)
    draw_scaling(timings, folder / "bench")
    screen = Screen()
    for key, rows in timings.groupby("varied", sort=False):
        table = rows.pivot_table("us_per_round", "algo", key, dropna=False, sort=False).rename_axis(index=None)
        screen.say(f"µs a round\n{table.to_string(na_rep='missing', float_format='{:,.1f}'.format)}\n")
    screen.say(f"Output: {folder}")
    return 0
