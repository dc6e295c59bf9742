"""Units of work: one grid point on one stream of rounds. Each comes from the cache, or is played and stored."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..config.plugins import argument_digests, code_digest, is_builtin, load_target
from ..config.schemas import RunConfig, SyntheticConfig
from ..envs.log import Replay
from ..errors import SemigraphError
from ..policies.semigraphts import theory_v
from .cache import Cache, Entry
from .play import Game, play_on
from .players import new_player
from .pool import Advance, run_all
from .worlds import World

Point = dict[str, Any]
Progress = Callable[[str, int], AbstractContextManager[Advance]]  # (what, rounds to play)
TUNING, EVALUATION, LOGGING = range(3)


class Unit(NamedTuple):
    point: Point
    phase: int
    seed: int
    rounds: int
    log_every: int
    by_user: bool
    upside_down: bool = False  # whether the policy is told the rewards of a log so

    @property
    def marks(self) -> np.ndarray:
        """The rounds at which totals are logged."""
        return np.append(np.arange(self.log_every, self.rounds, self.log_every), self.rounds)


def stream_seeds(seed: int, phase: int) -> tuple[int, int]:
    """Seeds for the rounds and for the policy. They depend on no algorithm, so all meet the same rounds."""
    rounds, policy = np.random.SeedSequence([seed, phase]).generate_state(2).tolist()
    return rounds, policy


def describe_point(point: Point) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in point.items()}
    return ", ".join(f"{'λ' if name == 'lam' else name} = {value}" for name, value in shown.items())


class Workshop:
    """Does the units of one algorithm in one world, and counts them."""

    def __init__(self, config: RunConfig, world: World, cache: Cache, threads: int, progress: Progress) -> None:
        self.config, self.world, self.cache, self.threads, self.progress = (config, world, cache, threads, progress)
        algo = config.algo
        self.target = load_target("algo", algo.target)
        self.arguments = dict(algo.arguments)
        if self.arguments.get("intercept", False) is None:
            self.arguments["intercept"] = world.env.intercept
        self.digests: dict[str, Any] = {}  # of a plug-in's code and files
        if not is_builtin(self.target):
            self.digests = {"code": code_digest("algo", algo.target), **argument_digests([algo.arguments, algo.axes])}
        self.uncached = ""  # why, if work is not cached though there is a cache
        for name, digests in [(f"algo={algo.name}", self.digests), (f"env={config.env.name}", world.digests)]:
            if cache.folder and digests.get("code", "") is None:
                self.cache, self.uncached = Cache(None), f"{name} is not cached, since no file tells what code it runs."
        if config.protocol.cache_dir and not cache.folder:
            self.uncached = "Nothing is cached, since semigraph's own files have changed. Restart Python."
        self.computed = self.reused = 0

    def _key(self, unit: Unit) -> Any:
        horizon = self.config.protocol.T if unit.point.get("v") == "theory" else None
        return ["unit", self.world.identity, self.config.algo.target, self.arguments, self.digests, horizon, unit]

    def arguments_at(self, point: Point, seed: int) -> dict[str, Any]:
        env, arguments = self.world.env, self.arguments | point | {"seed": seed}
        if arguments.get("v") == "theory":
            deltas, world = env.delta_norms(), self.config.env
            assert deltas is not None
            assert isinstance(world, SyntheticConfig)
            arguments["v"] = theory_v(deltas, world.noise, env.dim, arguments["lam"], self.config.protocol.T)
        return arguments

    def _new_game(self, unit: Unit) -> Game:
        env, (rounds_seed, policy_seed) = self.world.env, stream_seeds(unit.seed, unit.phase)
        if unit.upside_down and isinstance(env, Replay):
            env = env.upside_down()
        arguments = self.arguments_at(unit.point, policy_seed)
        name, rounds = f"algo={self.config.algo.name}", self.config.protocol.tuning_horizon
        rounds = rounds if unit.phase == TUNING else unit.rounds
        player = new_player(name, self.target, arguments, env, rounds, unit.by_user)
        return Game(env.for_tuning() if unit.phase == TUNING else env, player, rounds_seed)

    def run(
        self,
        what: str,
        units: list[Unit],
        spare: int,
        paused: dict[int, Game] | None = None,
        on_played: Callable[[int, Game], None] = lambda place, game: None,
    ) -> list[Entry]:
        """The units' results. There is memory for `spare` more games than threads.

        `paused` gives up games to go on with, by the place of their unit.
        """
        games = {} if paused is None else paused

        def play(place: int, advance: Advance) -> Entry:
            unit = units[place]
            try:
                game = games.pop(place, None) or self._new_game(unit)
                entry = play_on(game, unit.marks, unit.by_user, advance)
            except SemigraphError as error:
                during = "tuning" if unit.phase == TUNING else f"seed {unit.seed}"
                where = ", ".join(filter(None, [during, describe_point(unit.point)]))
                raise SemigraphError(f"{where}: {error}") from error
            self.cache.put(self._key(unit), entry)
            on_played(place, game)
            return entry

        stored = [self.cache.get(self._key(unit)) for unit in units]
        missing = [place for place, entry in enumerate(stored) if entry is None]
        fresh: list[Entry] = []
        if missing:
            rounds = sum(units[place].rounds - (games[place].played if place in games else 0) for place in missing)
            rounds += self.world.env.head_start * sum(units[place].phase == EVALUATION for place in missing)
            with self.progress(what, rounds) as advance:
                fresh = run_all([partial(play, place) for place in missing], self.threads, advance, spare)
        self.computed += len(missing)
        self.reused += len(units) - len(missing)
        return [entry or fresh.pop(0) for entry in stored]
