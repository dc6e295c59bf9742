"""Turn a composed config into the typed schemas, refusing any bad value by name."""

import codecs
import difflib
import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from . import config
from .errors import InputError
from .plugins import is_builtin, load_target

Schema = TypeVar("Schema")
Rule = tuple[Callable[[Any], bool], str]

_ENVS = {"synthetic": config.SyntheticConfig, "lastfm": config.LastFMConfig, "custom": config.CustomConfig}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", list: "a list, as in [a,b]"}


def _between(low: float, high: float) -> Rule:
    return (lambda value: low <= value <= high), f"from {low:,} to {high:,}"


def _one_of(*options: str) -> Rule:
    return (lambda value: value in options), f"one of {', '.join(options)}"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_encoding(name: str) -> bool:
    try:
        return codecs.lookup(name)._is_text_encoding
    except LookupError:
        return False


_A_FILE: Rule = (
    (lambda path: Path(path).expanduser().exists() and not Path(path).expanduser().is_dir()),
    "a file that exists",
)
_SEPARATORS = ("tab", "semicolon", "comma", "pipe", "space")
# By the last part of the key. The upper limits keep counts within what the kernels' integers hold.
_RULES: dict[str, Rule] = {
    **dict.fromkeys(["t0", "T", "log_every", "rounds"], _between(1, 10**12)),
    **dict.fromkeys(["seed", "world_seed", "skip"], _between(0, 2**32 - 1)),
    **dict.fromkeys(["seeds", "n_arms", "dim"], _between(1, 10**6)),
    **dict.fromkeys(["edge_prob", "flip"], _between(0, 1)),
    **dict.fromkeys(["gamma", "noise", "budget"], _between(0, 10**6)),
    **dict.fromkeys(["graph", "interactions", "items", "tags"], _A_FILE),
    "n_users": _between(1, 10**8),
    "draws": _between(1, 10**9),
    "v": (lambda v: _is_number(v) and 0 <= v <= 1e12, "a number from 0 to 1e12"),
    "lam": (lambda lam: _is_number(lam) and 1e-12 <= lam <= 1e12, "a number above 0, from 1e-12 to 1e12"),
    "jobs": (lambda jobs: jobs == "auto" or (type(jobs) is int and jobs > 0), "auto, or a whole number above 0"),
    "data": (lambda path: Path(path).expanduser().exists(), "the folder or the zip of hetrec2011-lastfm-2k"),
    "rewire": (
        lambda seed: seed in (None, config.EMPTY) or (type(seed) is int and 0 <= seed < 2**32),
        f"null, {config.EMPTY}, or a seed: a whole number from 0",
    ),
    "controls": _between(19, 10**5),
    "tuning": _one_of(*config.TUNINGS),
    "baseline": _one_of(*config.BASELINES),
    "arm_shape": _one_of(*config.ARM_SHAPES),
    "scale": _one_of(*config.SCALES),
    "merge_weights": _one_of(*config.MERGES),
    "decimal": _one_of("point", "comma"),
    "separator": (
        lambda mark: mark in _SEPARATORS or (len(mark) == 1 and mark not in '"\r\n'),
        f"{', '.join(_SEPARATORS)}, or one character",
    ),
    "encoding": (_is_encoding, "the name of an encoding, such as utf-8 or cp1250"),
    "columns": (lambda columns: all(type(each) in (int, str) for each in columns), "names, or positions from 1"),
}


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1, cutoff=0.75)
    hint = f"Did you mean {close[0]}?" if close else "`semigraph run --help` lists the keys."
    return InputError(f"unknown key {key}. {hint}")


def checked(key: str, value: Any, rule: str | None = None) -> Any:
    holds, wanted = _RULES.get(rule or key.rpartition(".")[2], (lambda _: True, ""))
    if not holds(value):
        raise InputError(f"{key}={value}: it must be {wanted}.")
    return value


def typed(key: str, value: Any, hint: Any) -> Any:
    if is_dataclass(hint):
        return build(hint, value, f"{key}.")  # type: ignore[arg-type]
    optional = type(None) in get_args(hint)
    if value is None and optional:
        return None
    kind = get_args(hint)[0] if optional else hint
    kind = get_origin(kind) or kind
    if _is_number(value) and (kind in (float, str) or (kind is int and math.isfinite(value) and value % 1 == 0)):
        value = kind(value)
    if kind is not Any and type(value) is not kind:
        raise InputError(f"{key}={'null' if value is None else value}: it must be {_KINDS[kind]}.")
    return checked(key, value)


def build(schema: type[Schema], values: Any, prefix: str = "") -> Schema:
    """A dataclass from a mapping, with each value's type and range checked."""
    if not isinstance(values, dict):
        raise InputError(f"{prefix[:-1]}={values}: it is a group of keys. Set one, as in {prefix}key=value.")
    hints = get_type_hints(schema)
    for name in values.keys() - hints.keys():
        raise unknown_key(f"{prefix}{name}", [prefix + known for known in hints])
    return schema(**{name: typed(prefix + name, value, hints[name]) for name, value in values.items()})


def _check_call(group: str, target: str, *args: Any, **kwargs: Any) -> None:
    signature = inspect.signature(load_target(group, target))
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for name in kwargs.keys() - signature.parameters.keys():
            raise InputError(f"unknown key {group}.{name}: {target} takes no such argument. Remove it.")
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        raise InputError(f"{group}._target_={target}: {error}. Make its __init__ and its config agree.") from None


def _check_tables(env: config.SyntheticConfig | config.CustomConfig) -> None:
    for kind, (least, most) in {"graph": (2, 3), "interactions": (2, 2), "tags": (2, 2), "items": (1, 10**6)}.items():
        columns = getattr(env.read, kind).columns
        if columns is not None and not least <= len(columns) <= most:
            wanted = {"graph": "two users and an optional weight", "items": "the item, then any features"}
            raise InputError(f"env.read.{kind}.columns={columns}: it must give {wanted.get(kind, 'two columns')}.")
    if isinstance(env, config.CustomConfig):
        if env.graph is None or env.interactions is None or (env.items is None) == (env.tags is None):
            raise InputError("env=custom needs env.graph, env.interactions, and one of env.items and env.tags.")
        if env.items is not None and env.dim is not None:
            raise InputError("env.dim is for env.tags. Choose among features with env.read.items.columns.")


def _take_rewire(env: dict[str, Any]) -> int | str | None:
    """Take out the key that all environments share, unless a plug-in has an argument of that name."""
    if "_target_" in env:
        own = inspect.signature(load_target("env", str(env["_target_"]))).parameters.get("rewire")
        if own is not None and (env.get("rewire") is not None or own.default is own.empty):
            return None
    return checked("env.rewire", env.pop("rewire", None))


def parse_env(values: dict[str, Any], choice: str) -> config.EnvConfig:
    values = dict(values)
    if "_target_" in values:
        target, name = str(values.pop("_target_")), str(values.pop("name", None) or choice)
        _check_call("env", target, **values)
        return config.PluginEnvConfig(name, target, values)
    kind = values.pop("kind", None)
    if not isinstance(kind, str) or kind not in _ENVS:
        raise InputError(f"env={choice} needs a `_target_`, or a `kind` that is one of {', '.join(_ENVS)}.")
    env: Any = build(_ENVS[kind], values, "env.")
    if kind != "lastfm":
        _check_tables(env)
    if kind == "synthetic" and env.arm_shape != "dense" and env.dim % env.n_arms:
        raise InputError(
            f"env.dim={env.dim} is not a multiple of env.n_arms={env.n_arms}. Change one, or set env.arm_shape=dense."
        )
    return env


def _values(key: str, values: Any, rule: str) -> list[Any]:
    values = values if isinstance(values, list) else [values]
    if not values or any(isinstance(value, list | dict) for value in values):
        raise InputError(f"{key}={values}: it must list at least one value, as in {key}=[0.1,1].")
    if rule in ("v", "lam"):
        values = [float(checked(key, value, rule)) for value in values]
    return list(dict.fromkeys(values))


def _axis(name: str, pinned: Any, grid: dict[str, Any], tune: dict[str, Any]) -> list[Any]:
    values = _values(f"grid.{name}", grid.get(name, []), name)
    if name in tune:
        values = _values(f"algo.tune.{name}", tune.pop(name), name)
    if pinned is None:
        return values
    return ["theory"] if (name, pinned) == ("v", "theory") else [float(checked(f"algo.{name}", pinned))]


def parse_algo(values: dict[str, Any], grid: dict[str, Any], choice: str) -> config.AlgoConfig:
    arguments = dict(values)
    if "_target_" not in arguments:
        raise InputError(f"algo={choice} has no `_target_`. Add a line such as `_target_: my_module.MyPolicy`.")
    for name in grid.keys() - {"v", "lam"}:
        raise InputError(f"unknown key grid.{name}: the grid has v and lam. Tune others with +algo.tune.{name}=[…].")
    target, label = str(arguments.pop("_target_")), str(arguments.pop("name", None) or choice)
    policy = load_target("algo", target)
    for method in ("choose", "update"):
        if not callable(getattr(policy, method, None)):
            raise InputError(f"algo._target_={target} has no `{method}` method. See docs/own-algorithm.md.")
    has = inspect.signature(policy).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in has.values())

    tune = arguments.pop("tune", None) or {}
    if not isinstance(tune, dict):
        raise InputError(f"algo.tune={tune}: it must give a list for each argument, as in {{epsilon: [0.01, 0.1]}}.")
    axes = {name: _axis(name, arguments.pop(name, None), grid, tune) for name in ("v", "lam")}
    axes = {name: values for name, values in axes.items() if name in has or takes_any}
    for name, values in tune.items():
        if name in ("seed", "regret", "selected"):
            raise InputError(f"algo.tune.{name}: the runner uses that name. Rename the argument.")
        pinned = None if name in ("draws", "intercept") else arguments.pop(name, None)
        axes[name] = _values(f"algo.tune.{name}", values if pinned is None else pinned, name)

    common = {
        "draws": typed("algo.draws", arguments.pop("draws", 1000), int),
        "intercept": typed("algo.intercept", arguments.pop("intercept", None), bool | None),
    }
    arguments |= {name: value for name, value in common.items() if name in has and name not in axes}
    if "seed" in arguments:
        raise InputError("unknown key algo.seed: the runner seeds each policy. Set seed instead.")
    _check_call("algo", target, None, 1, seed=0, **arguments, **axes)
    if is_builtin(policy) and "shared" in arguments:
        typed("algo.shared", arguments["shared"], bool)
    if target == "semigraph_cli.DyClu" and 0 in axes["v"]:
        raise InputError("algo.v and grid.v must be above 0 for dyclu, where v is the scale of the noise.")
    return config.AlgoConfig(label, target, arguments, axes)


def parse_run(values: dict[str, Any], choices: dict[str, Any]) -> config.RunConfig:
    """`choices` holds the option chosen for each config group."""
    values = dict(values)
    groups = {group: values.pop(group, None) for group in ("env", "algo", "grid")}
    for group, node in groups.items():
        if not isinstance(node, dict):
            raise InputError(f"{group} is missing. Choose one with {group}=…; `semigraph run --help` lists them.")
    protocol = build(config.ProtocolConfig, values)
    env_values = dict(groups["env"])
    rewire = _take_rewire(env_values)
    env = parse_env(env_values, str(choices.get("env")))
    algo = parse_algo(groups["algo"], groups["grid"], str(choices.get("algo")))
    has_theory = algo.target == "semigraph_cli.SemiGraphTS" and isinstance(env, config.SyntheticConfig)
    if algo.axes.get("v") == ["theory"] and not has_theory:
        raise InputError("algo.v=theory is for algo=semigraphts on a synthetic world. Give a number, or null.")
    return config.RunConfig(env, algo, protocol, rewire)


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


def env_settings(env: config.EnvConfig) -> dict[str, Any]:
    """The keys that decide this environment's rounds, apart from the content of its files."""
    if isinstance(env, config.PluginEnvConfig):
        return flatten({"_target_": env.target, **env.arguments}, "env.")
    ignored = {"name", "data", "url"}
    if isinstance(env, config.SyntheticConfig):
        ignored |= {"n_users", "edge_prob"} if env.graph else {"merge_weights", "read"}
    values = asdict(env)
    return flatten({field.name: values[field.name] for field in fields(env) if field.name not in ignored}, "env.")
