"""Turn a job's composed values into a checked `RunConfig`."""

import copy
import inspect
from dataclasses import fields
from functools import cache
from typing import Any

import yaml

from ..errors import InputError
from ..files import CONF
from .plugins import is_builtin, load_target
from .report import parse_report
from .rules import build, checked
from .schemas import (
    ALGO_KEYS,
    ENV_KINDS,
    AlgoConfig,
    EnvConfig,
    LogConfig,
    LogProtocol,
    PluginEnvConfig,
    ProtocolConfig,
    RecordedProtocol,
    ReportConfig,
    Rewire,
    RunConfig,
    Shuffle,
    SyntheticConfig,
    flatten,
)

_GRID = ("v", "lam")
_FOR_ALL = ("draws", "intercept")  # which go to any algorithm that has them
_IF_SET = ("explore", "column", "holds")  # which every config has as null, and which a plug-in may use for its own ends


class _Constructor:
    """The arguments of the class that a `_target_` names."""

    def __init__(self, group: str, target: str) -> None:
        self.group, self.target, self.kind = group, target, load_target(group, target)
        self._signature = inspect.signature(self.kind)
        self.named = self._signature.parameters
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in self.named.values())

    def takes(self, name: str) -> bool:
        return name in self.named or self.takes_any

    def needs(self, name: str) -> bool:
        return name in self.named and self.named[name].default is inspect.Parameter.empty

    def check_call(self, /, *args: Any, **kwargs: Any) -> None:
        for name in kwargs:
            if not self.takes(name):
                raise InputError(f"unknown key {self.group}.{name}: {self.target} takes no such argument. Remove it.")
        try:
            self._signature.bind(*args, **kwargs)
        except TypeError as error:
            advice = "Make its __init__ and its config agree."
            raise InputError(f"{self.group}._target_={self.target}: {error}. {advice}") from None


def _take_shared(env: dict[str, Any], name: str, hint: Any) -> Any:
    """Remove a key that all environments have, unless it is for a plug-in's own argument of that name."""
    if "_target_" in env:
        constructor = _Constructor("env", str(env["_target_"]))
        if constructor.needs(name) or (name in constructor.named and env.get(name) is not None):
            return None
    return checked(f"env.{name}", env.pop(name, None), hint)


def _parse_env(values: dict[str, Any], choice: str | None) -> EnvConfig:
    if "_target_" in values:
        target = str(values.pop("_target_"))
        name = str(values.pop("name", None) or choice or target.rpartition(".")[2])
        _Constructor("env", target).check_call(**values)
        return PluginEnvConfig(name, target, values)
    if (kind := str(values.pop("kind", None))) not in ENV_KINDS:
        raise InputError(f"env={choice} needs a `_target_`, or a `kind` that is one of {', '.join(ENV_KINDS)}.")
    env = build(ENV_KINDS[kind], values, "env.")
    env.check()
    return env


def _values(key: str, values: Any, hint: Any) -> list[Any]:
    values = values if isinstance(values, list) else [values]
    if not values or any(isinstance(value, list | dict) for value in values):
        raise InputError(f"{key}={values}: it must list at least one value, as in {key}=[0.1,1].")
    return list(dict.fromkeys(checked(key, value, hint) for value in values))


def _grid_axis(name: str, pinned: Any, grid: dict[str, Any], tune: dict[str, Any]) -> list[Any]:
    values = _values(f"grid.{name}", grid.get(name, []), ALGO_KEYS[name])
    if name in tune:
        values = _values(f"algo.tune.{name}", tune[name], ALGO_KEYS[name])
    if pinned is None:
        return values
    return ["theory"] if (name, pinned) == ("v", "theory") else [checked(f"algo.{name}", pinned, ALGO_KEYS[name])]


def _parse_algo(arguments: dict[str, Any], grid: dict[str, Any], choice: str | None) -> AlgoConfig:
    if "_target_" not in arguments:
        raise InputError(f"algo={choice} has no `_target_`. Add a line such as `_target_: my_module.MyPolicy`.")
    for name in grid.keys() - _GRID:
        raise InputError(f"unknown key grid.{name}: the grid has v and lam. Tune others with +algo.tune.{name}=[…].")
    target = str(arguments.pop("_target_"))
    label = str(arguments.pop("name", None) or choice or target.rpartition(".")[2])
    for method in ("choose", "update"):
        if not callable(getattr(load_target("algo", target), method, None)):
            raise InputError(f"algo._target_={target} has no `{method}` method. See docs/how-to/own-algorithm.md.")
    policy = _Constructor("algo", target)
    hints = ALGO_KEYS if is_builtin(policy.kind) else {}

    tune = arguments.pop("tune", None) or {}
    if not isinstance(tune, dict):
        raise InputError(f"algo.tune={tune}: it must give a list for each argument, as in {{epsilon: [0.01, 0.1]}}.")
    axes = {name: _grid_axis(name, arguments.pop(name, None), grid, tune) for name in _GRID}
    axes = {name: values for name, values in axes.items() if policy.takes(name)}
    for name in [name for name in tune if name not in _GRID]:
        if name in ("seed", "regret", "selected"):
            raise InputError(f"algo.tune.{name}: the runner uses that name. Rename the argument.")
        pinned = None if name in _FOR_ALL else arguments.pop(name, None)
        key, values = (f"algo.tune.{name}", tune[name]) if pinned is None else (f"algo.{name}", pinned)
        axes[name] = _values(key, values, hints.get(name, Any))

    for name in arguments.keys() & _FOR_ALL:
        arguments[name] = checked(f"algo.{name}", arguments[name], ALGO_KEYS[name])
        if name not in policy.named or name in axes:
            del arguments[name]
    if arguments.get("explore") and not policy.takes("explore"):
        problem = f"{policy.kind.__name__} has no such argument"
        raise InputError(f"algo.explore={arguments['explore']}: {problem}. Add one, or remove it.")
    for name in _IF_SET:
        if not policy.takes(name) or (arguments.get(name) is None and not policy.needs(name)):
            arguments.pop(name, None)
    if "seed" in arguments:
        raise InputError("unknown key algo.seed: the runner seeds each policy. Set seed instead.")
    policy.check_call(None, 1, seed=0, **arguments, **axes)
    arguments = {name: checked(f"algo.{name}", value, hints.get(name, Any)) for name, value in arguments.items()}
    grid_keys = {name: f"algo.tune.{name}" if name in tune else f"grid.{name}" for name in axes}
    return AlgoConfig(label, target, arguments, axes, grid_keys)


def _parse_protocol(values: dict[str, Any], env: EnvConfig) -> ProtocolConfig:
    if not isinstance(env, LogConfig):
        return build(RecordedProtocol if "pools" in env.tables() else ProtocolConfig, values)
    unset = [key for key in ("t0", "T", "log_every") if values.get(key) is None]
    return build(LogProtocol, {key: value for key, value in values.items() if key not in unset})


def parse_run(values: dict[str, Any], choices: dict[str, Any]) -> RunConfig:
    """Check a job's values, and return its config. `choices` holds the option chosen for each config group."""
    values = copy.deepcopy(values)
    pool = parse_report(values.pop("report", None)).pool
    groups = {group: values.pop(group, None) for group in ("env", "algo", "grid")}
    for group, node in groups.items():
        if not isinstance(node, dict):
            raise InputError(f"{group} is missing. Choose one with {group}=…; `semigraph run --help` lists them.")
    rewire, shuffle = _take_shared(groups["env"], "rewire", Rewire), _take_shared(groups["env"], "shuffle", Shuffle)
    env = _parse_env(groups["env"], choices.get("env"))
    protocol = _parse_protocol(values, env)
    algo = _parse_algo(groups["algo"], groups["grid"], choices.get("algo"))
    policy: Any = load_target("algo", algo.target)
    has_theory = is_builtin(policy) and policy.has_theory_v and isinstance(env, SyntheticConfig)
    if algo.axes.get("v") == ["theory"] and not has_theory:
        raise InputError("algo.v=theory is for algo=semigraphts in a synthetic environment. Give a number, or null.")
    if protocol.t0 == 0 and (tuned := [f"algo.{name}" for name, values in algo.axes.items() if len(values) > 1]):
        raise InputError(f"t0=0 leaves algo={algo.name} no rows to tune on. Pin {' and '.join(tuned)}, or remove t0.")
    replication = {key: value for key, value in [("env.rewire", rewire), ("env.shuffle", shuffle)] if key in pool}
    config = RunConfig(env, algo, protocol, rewire, shuffle, replication)
    return policy.checked_job(config) if is_builtin(policy) else config


@cache
def known_keys(env: str = "*") -> frozenset[str]:
    """Return the groups and the keys of our own configs, with every environment's or with this one's."""
    keys = {"env", "algo", "grid", "grid.v", "grid.lam", "experiment", "cluster", "controls"}
    keys |= {f"report.{field.name}" for field in fields(ReportConfig)}
    keys |= flatten(yaml.safe_load((CONF / "config.yaml").read_bytes())).keys()
    for file in (CONF / "env").glob(f"{env}.yaml"):
        values = yaml.safe_load(file.read_bytes())
        keys |= flatten(values.get("env", values), "env.").keys()
    return frozenset(key for key in keys if not key.endswith("defaults"))
