"""Check the keys that only a log has."""

from dataclasses import replace
from typing import Any

from ..errors import InputError
from . import schemas
from .checks import build, checked, typed


def check_log_keys(env: schemas.LogConfig) -> None:
    if env.log is None:
        raise InputError("env=log needs env.log. See docs/how-to/logs.md.")
    if env.read.log.matrix or isinstance(env.read.log.lists, bool):
        raise InputError("env.read.log: a log is no matrix, and `lists` is what parts its candidates. Remove it.")
    if env.minimise and env.maximise:
        raise InputError("env.minimise and env.maximise are both true. Remove one.")
    given = {"uniform": env.uniform, "shares": env.shares, "propensity_of": env.propensity_of is not None}
    if len(keys := [f"env.{key}" for key in given if given[key]]) > 1:
        raise InputError(f"{keys[0]} and {keys[1]} each say what the propensities are. Remove one.")
    if env.only is not None and not (env.uniform or env.shares):
        raise InputError("env.only needs each item's chance to be constant. If it was, set env.uniform or env.shares.")


def parse_log_protocol(values: dict[str, Any]) -> schemas.LogProtocol:
    counts = {key: values.pop(key, None) for key in ("t0", "T", "log_every")}
    protocol = build(schemas.LogProtocol, values)
    for key, count in counts.items():
        is_zero = key == "t0" and type(count) is int and count == 0  # to evaluate on every row
        setattr(protocol, key, schemas.UNSET if count is None else 0 if is_zero else typed(key, count, int))
    return protocol


def check_learns_all(env: schemas.EnvConfig, algo: str) -> None:
    if not isinstance(env, schemas.LogConfig):
        raise InputError(f"algo={algo} learns from a log's columns. Set env=log env.learn=all, or choose algo=auto.")
    if env.learn != "all":
        raise InputError(
            f"algo={algo} is fitted on all earlier rows, and not by rejection sampling. Set env.learn=all."
        )


def with_own_column(env: schemas.EnvConfig, arguments: dict[str, Any]) -> schemas.LogConfig:
    if not isinstance(env, schemas.LogConfig) or "column" not in arguments:
        raise InputError(
            "algo=column needs env=log, and algo.column to name one of its columns. See docs/how-to/logs.md."
        )
    column, holds = checked("algo.column", arguments["column"]), typed("algo.holds", arguments.get("holds"), str | None)
    return replace(env, own_column=column, own_holds=holds)
