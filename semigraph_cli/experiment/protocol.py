"""Tune on one stream of rounds, then evaluate the best point on a fresh stream for each seed."""

import itertools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..config import RunConfig, SyntheticConfig
from ..errors import SemigraphError
from ..plugins import argument_digests, code_digest, is_builtin, load_target
from ..policies.semigraphts import theory_v
from .cache import Cache, Entry
from .play import play_unit
from .players import new_player
from .pool import Advance, run_all
from .worlds import World

Point = dict[str, Any]
Progress = Callable[[str, int], AbstractContextManager[Advance]]  # (what, rounds to play)
TUNING, EVALUATION = 0, 1


class Unit(NamedTuple):
    point: Point
    phase: int
    seed: int
    rounds: int
    log_every: int
    by_user: bool


@dataclass
class Outcome:
    points: list[Point]
    regrets: list[float] | None  # of each point; None when there was nothing to tune
    chosen: Point
    marks: np.ndarray  # the rounds at which totals were logged
    seeds: dict[int, Entry]


def stream_seeds(seed: int, phase: int) -> tuple[int, int]:
    """Seeds for the rounds and for the policy. They depend on no algorithm, so all meet the same rounds."""
    rounds, policy = np.random.SeedSequence([seed, phase]).generate_state(2).tolist()
    return rounds, policy


def _marks(rounds: int, every: int) -> np.ndarray:
    return np.append(np.arange(every, rounds, every), rounds)


def describe_point(point: Point) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in point.items()}
    return ", ".join(f"{'λ' if name == 'lam' else name} = {value}" for name, value in shown.items())


class Experiment:
    def __init__(self, config: RunConfig, world: World, cache: Cache, threads: int, progress: Progress) -> None:
        self.config, self.world, self.cache, self.threads, self.progress = (config, world, cache, threads, progress)
        algo = config.algo
        self.target = load_target("algo", algo.target)
        self.arguments = dict(algo.arguments)
        if self.arguments.get("intercept", False) is None:
            self.arguments["intercept"] = world.env.intercept
        self.digests: dict[str, str] = {}  # of a plug-in's code and files
        if not is_builtin(self.target):
            self.digests = {"code": code_digest(algo.target), **argument_digests([algo.arguments, algo.axes])}
        self.computed = self.reused = 0

    def _key(self, unit: Unit) -> Any:
        horizon = self.config.protocol.T if unit.point.get("v") == "theory" else None
        return ["unit", self.world.identity, self.config.algo.target, self.arguments, self.digests, horizon, unit]

    def _play(self, unit: Unit, advance: Advance) -> Entry:
        env, (rounds_seed, policy_seed) = self.world.env, stream_seeds(unit.seed, unit.phase)
        arguments = self.arguments | unit.point | {"seed": policy_seed}
        if arguments.get("v") == "theory":
            deltas, world = env.delta_norms(), self.config.env
            assert deltas is not None
            assert isinstance(world, SyntheticConfig)
            arguments["v"] = theory_v(deltas, world.noise, env.dim, arguments["lam"], self.config.protocol.T)
        try:
            name = f"algo={self.config.algo.name}"
            player = new_player(name, self.target, arguments, env, unit.rounds, unit.by_user)
            entry = play_unit(env, player, rounds_seed, _marks(unit.rounds, unit.log_every), unit.by_user, advance)
        except SemigraphError as error:
            during = "tuning" if unit.phase == TUNING else f"seed {unit.seed}"
            raise SemigraphError(f"{', '.join(filter(None, [during, describe_point(unit.point)]))}: {error}") from error
        self.cache.put(self._key(unit), entry)
        return entry

    def _run(self, what: str, units: list[Unit]) -> list[Entry]:
        stored = [self.cache.get(self._key(unit)) for unit in units]
        missing = [unit for unit, entry in zip(units, stored, strict=True) if entry is None]
        self.reused += len(units) - len(missing)
        fresh: list[Entry] = []
        if missing:
            with self.progress(what, sum(unit.rounds for unit in missing)) as advance:
                fresh = run_all([partial(self._play, unit) for unit in missing], self.threads, advance)
        self.computed += len(missing)
        return [entry or fresh.pop(0) for entry in stored]

    def run(self) -> Outcome:
        protocol, axes = self.config.protocol, self.config.algo.axes
        points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        regrets, chosen = None, points[0]
        if len(points) > 1:
            trials = [Unit(point, TUNING, protocol.seed, protocol.t0, protocol.t0, False) for point in points]
            regrets = [float(entry.arrays["curve"][-1, 0]) for entry in self._run("tuning", trials)]
            chosen = points[int(np.argmin(regrets))]
        seeds = range(protocol.seed, protocol.seed + protocol.seeds)
        units = [Unit(chosen, EVALUATION, seed, protocol.T, protocol.log_every, protocol.diagnostics) for seed in seeds]
        results = dict(zip(seeds, self._run("evaluating", units), strict=True))
        return Outcome(points, regrets, chosen, _marks(protocol.T, protocol.log_every), results)
