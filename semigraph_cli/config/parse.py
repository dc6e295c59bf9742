"""Turn a composed config into the typed schemas."""

import inspect
from dataclasses import asdict, fields
from typing import Any

import yaml

from ..errors import InputError
from ..files import CONF
from . import schemas
from .checks import build, checked, typed
from .logs import check_learns_all, check_log_keys, parse_log_protocol, with_own_column
from .plugins import is_builtin, load_target
from .report import parse_report

_ENVS: dict[str, type] = {
    schema.kind: schema
    for schema in (schemas.SyntheticConfig, schemas.LastFMConfig, schemas.CustomConfig, schemas.LogConfig)
}
_NO_KEYS = {"own_column", "own_holds"}
_BUILT_IN_ARGUMENTS = {"shared": bool, "max_gib": float, "explore": float, "clip": float | None}
_COLUMNS = {  # the fewest and the most that `columns` may list, and what they are
    "graph": (2, 3, "two users and an optional weight"),
    "interactions": (2, 4, "a user, an item, and optionally an outcome, a rating, or both"),
    "tags": (2, 2, "an item and a tag"),
    "items": (1, 10**6, "the item, then any features"),
    "users": (1, 10**6, "the user, then any traits"),
    "log": (
        1,
        7,
        "the first of user, item, reward, propensity, time, candidates and probabilities, with null for none",
    ),
}


def _check_call(group: str, target: str, *args: Any, **kwargs: Any) -> None:
    signature = inspect.signature(load_target(group, target))
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        for name in kwargs.keys() - signature.parameters.keys():
            raise InputError(f"unknown key {group}.{name}: {target} takes no such argument. Remove it.")
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        raise InputError(f"{group}._target_={target}: {error}. Make its __init__ and its config agree.") from None


def _check_tables(env: schemas.SyntheticConfig | schemas.CustomConfig | schemas.LogConfig) -> None:
    for kind, options in vars(env.read).items():
        columns, (least, most, wanted) = options.columns, _COLUMNS[kind]
        if columns is not None and (not least <= len(columns) <= most or (None in columns and kind != "log")):
            raise InputError(f"env.read.{kind}.columns={columns}: it must give {wanted}.")
    if isinstance(env, schemas.LogConfig):
        check_log_keys(env)
    if isinstance(env, schemas.CustomConfig) and env.categories and env.items is None:
        raise InputError("env.categories is for the columns of env.items. Give that table, or remove the key.")
    if env.read.items.lists is not None:
        raise InputError("env.read.items.lists: the table of items holds no lists. Remove the key.")
    if isinstance(env, schemas.CustomConfig):
        if env.graph is None or env.interactions is None or None not in (env.items, env.tags):
            raise InputError("env=custom needs env.graph, env.interactions, and at most one of env.items and env.tags.")
        if env.items is not None and env.dim is not None:
            raise InputError(
                "env.dim is not for env.items. Remove it, and choose features with env.read.items.columns."
            )


def _is_plug_ins_own(env: dict[str, Any], name: str) -> bool:
    """Return whether a key that all environments share goes to a plug-in's own argument of that name."""
    if "_target_" not in env:
        return False
    has, is_given = inspect.signature(load_target("env", str(env["_target_"]))).parameters, env.get(name) is not None
    if name in has:
        return is_given or has[name].default is has[name].empty
    # `shuffle` was free for plug-ins to take through **keywords before it was ours.
    return is_given and name == "shuffle" and any(each.kind is each.VAR_KEYWORD for each in has.values())


def _take_shared(env: dict[str, Any], name: str) -> Any:
    return None if _is_plug_ins_own(env, name) else checked(f"env.{name}", env.pop(name, None))


def parse_env(values: dict[str, Any], choice: str) -> schemas.EnvConfig:
    values = dict(values)
    if "_target_" in values:
        target, name = str(values.pop("_target_")), str(values.pop("name", None) or choice)
        _check_call("env", target, **values)
        return schemas.PluginEnvConfig(name, target, values)
    kind = values.pop("kind", None)
    if not isinstance(kind, str) or kind not in _ENVS:
        raise InputError(f"env={choice} needs a `_target_`, or a `kind` that is one of {', '.join(_ENVS)}.")
    for name in values.keys() & _NO_KEYS:
        raise InputError(f"unknown key env.{name}. Set algo=column and algo.{name.removeprefix('own_')}.")
    env: Any = build(_ENVS[kind], values, "env.")
    if kind != "lastfm":
        _check_tables(env)
    if kind == "synthetic" and env.arm_shape != "dense" and env.dim % env.n_arms:
        raise InputError(
            f"env.dim={env.dim} is not a multiple of env.n_arms={env.n_arms}. Change one, or set env.arm_shape=dense."
        )
    if kind == "synthetic" and env.graph_model == "barabasi_albert" and env.edge_prob > 0.5 and not env.graph:
        raise InputError(f"env.edge_prob={env.edge_prob}: a Barabási–Albert graph cannot be so dense. Use at most 0.5.")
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
        values = _values(f"algo.tune.{name}", tune[name], name)
    if pinned is None:
        return values
    return ["theory"] if (name, pinned) == ("v", "theory") else [float(checked(f"algo.{name}", pinned))]


def _explore_argument(policy: type, explore: Any, own: inspect.Parameter | None, takes_any: bool) -> dict[str, Any]:
    """Return what `algo.explore` adds to the constructor's arguments. A plug-in may have its own meaning for it."""
    if own is None and not takes_any:
        if explore:
            raise InputError(f"algo.explore={explore}: {policy.__name__} has no such argument. Add one, or remove it.")
        return {}
    required = own is not None and own.default is own.empty
    if explore is None and not required:
        return {}
    return {"explore": typed("algo.explore", explore, float) if is_builtin(policy) else explore}


def parse_algo(values: dict[str, Any], grid: dict[str, Any], choice: str) -> schemas.AlgoConfig:
    arguments = dict(values)
    if "_target_" not in arguments:
        raise InputError(f"algo={choice} has no `_target_`. Add a line such as `_target_: my_module.MyPolicy`.")
    for name in grid.keys() - {"v", "lam"}:
        raise InputError(f"unknown key grid.{name}: the grid has v and lam. Tune others with +algo.tune.{name}=[…].")
    target, label = str(arguments.pop("_target_")), str(arguments.pop("name", None) or choice)
    policy = load_target("algo", target)
    for method in ("choose", "update"):
        if not callable(getattr(policy, method, None)):
            raise InputError(f"algo._target_={target} has no `{method}` method. See docs/how-to/own-algorithm.md.")
    has = inspect.signature(policy).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in has.values())

    tune = arguments.pop("tune", None) or {}
    if not isinstance(tune, dict):
        raise InputError(f"algo.tune={tune}: it must give a list for each argument, as in {{epsilon: [0.01, 0.1]}}.")
    axes = {name: _axis(name, arguments.pop(name, None), grid, tune) for name in ("v", "lam")}
    axes = {name: values for name, values in axes.items() if name in has or takes_any}
    for name in [name for name in tune if name not in ("v", "lam")]:
        if name in ("seed", "regret", "selected"):
            raise InputError(f"algo.tune.{name}: the runner uses that name. Rename the argument.")
        pinned = None if name in ("draws", "intercept") else arguments.pop(name, None)
        axes[name] = _values(f"algo.tune.{name}", tune[name] if pinned is None else pinned, name)

    common = {
        "draws": typed("algo.draws", arguments.pop("draws", 1000), int),
        "intercept": typed("algo.intercept", arguments.pop("intercept", None), bool | None),
    }
    arguments |= {name: value for name, value in common.items() if name in has and name not in axes}
    if "explore" not in axes:
        explore = arguments.pop("explore", None)
        arguments |= _explore_argument(policy, explore, has.get("explore"), takes_any)
    for name in ("column", "holds"):  # the keys of algo=column, which a plug-in may have for its own ends
        is_required = name in has and has[name].default is has[name].empty
        if (name not in has and not takes_any) or (arguments.get(name) is None and not is_required):
            arguments.pop(name, None)
    if "seed" in arguments:
        raise InputError("unknown key algo.seed: the runner seeds each policy. Set seed instead.")
    _check_call("algo", target, None, 1, seed=0, **arguments, **axes)
    for name, kind in _BUILT_IN_ARGUMENTS.items() if is_builtin(policy) else ():
        if name in axes:
            axes[name] = [typed(f"algo.{name}", value, kind) for value in axes[name]]
        elif name in arguments:
            typed(f"algo.{name}", arguments[name], kind)
    if is_builtin(policy) and policy.__name__ == "DyClu" and 0 in axes["v"]:
        raise InputError("algo.v and grid.v must be above 0 for dyclu, where v is the scale of the noise.")
    grid_keys = {name: f"algo.tune.{name}" if name in tune else f"grid.{name}" for name in axes}
    return schemas.AlgoConfig(label, target, arguments, axes, grid_keys)


def parse_run(values: dict[str, Any], choices: dict[str, Any]) -> schemas.RunConfig:
    """Check a job's values, and return its config. `choices` holds the option chosen for each config group."""
    values = dict(values)
    pool = parse_report(values.pop("report", None)).pool
    groups = {group: values.pop(group, None) for group in ("env", "algo", "grid")}
    for group, node in groups.items():
        if not isinstance(node, dict):
            raise InputError(f"{group} is missing. Choose one with {group}=…; `semigraph run --help` lists them.")
    counts_rows = groups["env"].get("kind") == schemas.LogConfig.kind and "_target_" not in groups["env"]
    protocol = parse_log_protocol(values) if counts_rows else build(schemas.ProtocolConfig, values)
    env_values = dict(groups["env"])
    rewire, shuffle = _take_shared(env_values, "rewire"), _take_shared(env_values, "shuffle")
    env = parse_env(env_values, str(choices.get("env")))
    algo = parse_algo(groups["algo"], groups["grid"], str(choices.get("algo")))
    if algo.target == schemas.COLUMN:
        env = with_own_column(env, algo.arguments)
    if algo.target == schemas.ADDITIVE:
        check_learns_all(env, algo.name)
    has_theory = algo.target == "semigraph_cli.SemiGraphTS" and isinstance(env, schemas.SyntheticConfig)
    if algo.axes.get("v") == ["theory"] and not has_theory:
        raise InputError("algo.v=theory is for algo=semigraphts in a synthetic environment. Give a number, or null.")
    if protocol.t0 == 0 and (tuned := [f"algo.{name}" for name, values in algo.axes.items() if len(values) > 1]):
        raise InputError(f"t0=0 leaves algo={algo.name} no rows to tune on. Pin {' and '.join(tuned)}, or remove t0.")
    replication = {key: value for key, value in [("env.rewire", rewire), ("env.shuffle", shuffle)] if key in pool}
    return schemas.RunConfig(env, algo, protocol, rewire, shuffle, replication)


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, dict) else {f"{prefix}{name}": value}
    return flat


def env_settings(env: schemas.EnvConfig) -> dict[str, Any]:
    """Return the keys that decide this environment's rounds, apart from the content of its files."""
    if isinstance(env, schemas.PluginEnvConfig):
        return flatten({"_target_": env.target, **env.arguments}, "env.")
    ignored = {"name", "data", "url", *_NO_KEYS}
    if isinstance(env, schemas.SyntheticConfig):
        ignored |= env.unused_keys()
    values = asdict(env)
    if values.get("item_costs") is not None:  # one key, and not one for each item
        values["item_costs"] = sorted(f"{item}:{cost}" for item, cost in values["item_costs"].items())
    return flatten({field.name: values[field.name] for field in fields(env) if field.name not in ignored}, "env.")


def known_keys(env: str = "*") -> set[str]:
    """Return the groups and the keys of our own configs, with every environment's or with this one's."""
    keys = {"env", "algo", "grid", "grid.v", "grid.lam", "experiment", "cluster", "controls"}
    keys |= {f"report.{field.name}" for field in fields(schemas.ReportConfig)}
    keys |= flatten(yaml.safe_load((CONF / "config.yaml").read_bytes())).keys()
    for file in (CONF / "env").glob(f"{env}.yaml"):
        values = yaml.safe_load(file.read_bytes())
        keys |= flatten(values.get("env", values), "env.").keys()
    return {key for key in keys if not key.endswith("defaults")}
