"""Run tasks: each comes from the cache, or is played and stored there."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from ..config.parse import env_settings
from ..config.plugins import is_builtin, load_target, plugin_digests
from ..config.schemas import SyntheticConfig
from ..errors import SemigraphError
from ..files import digest
from .cache import Cache, Entry
from .episode import Episode
from .evaluator import Evaluator
from .players import PolicySpec
from .pool import Advance, run_all
from .tasks import EVALUATION, TUNING, Point, Task, stream_seeds

Progress = Callable[[str, int], AbstractContextManager[Advance]]  # (label, rounds to play)


def describe_point(point: Point) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in point.items()}
    return ", ".join(f"{'λ' if name == 'lam' else name} = {value}" for name, value in shown.items())


class Runner:
    """Runs the tasks of one algorithm on one evaluator, and counts them."""

    def __init__(self, evaluator: Evaluator, threads: int, progress: Progress) -> None:
        config = self.config = evaluator.config
        self.evaluator, self.threads, self.progress = evaluator, threads, progress
        algo, cache = config.algo, Cache(config.protocol.cache_dir)
        self.target = load_target("algo", algo.target)
        self.arguments = dict(algo.arguments)
        if self.arguments.get("intercept", False) is None:
            self.arguments["intercept"] = evaluator.intercept
        self.digests = plugin_digests(algo)
        self.cache, self.uncached = cache, ""  # the reason, if work is not cached though there is a cache
        owners = {f"algo={algo.name}": self.digests, f"env={config.env.name}": evaluator.inputs.digests}
        for name, digests in owners.items():
            if cache.folder and digests.get("code", "") is None:
                self.cache, self.uncached = Cache(None), f"{name} is not cached, since no file tells what code it runs."
        if config.protocol.cache_dir and not cache.folder:
            self.uncached = "Nothing is cached, since semigraph's own files have changed. Restart Python."
        self.counts = {"computed": 0, "reused": 0}

    def using(self, evaluator: Evaluator) -> "Runner":
        """Return a runner for a variant of the evaluator. Its tasks are counted with this one's."""
        runner = copy.copy(self)
        runner.evaluator = evaluator
        return runner

    def _key(self, task: Task) -> Any:
        horizon = self.config.protocol.T if task.point.get("v") == "theory" else None
        return ["task", self.evaluator.identity, self.config.algo.target, self.arguments, self.digests, horizon, task]

    def _policy_seed(self, point: Point, seed: int, phase: int) -> int:
        """Return the seed of a policy's own random numbers.

        A policy that explores at random, whatever it has learnt, would explore in the same rounds on every graph. The
        graphs would then not be independent replications, so it gets a stream for each env.world_seed. Any plug-in
        may be such a policy. Built-in policies are not unless `explore` is set, and keep their released streams.
        """
        graph_seed = env_settings(self.config.env).get("env.world_seed", SyntheticConfig.world_seed)
        explores_at_random = not is_builtin(self.target) or (self.arguments | point).get("explore")
        if explores_at_random and graph_seed != SyntheticConfig.world_seed:
            return int(digest([seed, phase, graph_seed])[:8], 16)
        return stream_seeds(seed, phase)[1]

    def policy_at(self, point: Point, seed: int, phase: int) -> PolicySpec:
        arguments = self.arguments | point | {"seed": self._policy_seed(point, seed, phase)}
        return PolicySpec(f"algo={self.config.algo.name}", self.target, arguments)

    def _new_episode(self, task: Task) -> Episode:
        rounds = self.config.protocol.tuning_horizon if task.phase == TUNING else task.rounds
        return self.evaluator.new_episode(self.policy_at(task.point, task.seed, task.phase), task, rounds)

    def run(
        self,
        label: str,
        tasks: list[Task],
        spare: int,
        paused: dict[int, Episode] | None = None,
        on_played: Callable[[int, Episode], None] = lambda place, episode: None,
    ) -> list[Entry]:
        """Return the tasks' results. There is memory for `spare` more episodes than threads.

        `paused` holds episodes to continue, by the place of their task, and they are removed from it.
        """
        episodes = {} if paused is None else paused

        def play(place: int, advance: Advance) -> Entry:
            task = tasks[place]
            try:
                episode = episodes.pop(place, None) or self._new_episode(task)
                entry = episode.play(task.checkpoints, task.by_user, advance)
            except SemigraphError as error:
                during = "tuning" if task.phase == TUNING else f"seed {task.seed}"
                where = ", ".join(filter(None, [during, describe_point(task.point)]))
                raise SemigraphError(f"{where}: {error}") from error
            self.cache.put(self._key(task), entry)
            on_played(place, episode)
            return entry

        stored = [self.cache.get(self._key(task)) for task in tasks]
        missing = [place for place, entry in enumerate(stored) if entry is None]
        fresh: list[Entry] = []
        if missing:
            rounds = sum(tasks[place].rounds for place in missing)
            rounds -= sum(episodes[place].played for place in missing if place in episodes)
            rounds += self.evaluator.warm_up_rounds * sum(tasks[place].phase == EVALUATION for place in missing)
            with self.progress(label, rounds) as advance:
                fresh = run_all([partial(play, place) for place in missing], self.threads, advance, spare)
        self.counts["computed"] += len(missing)
        self.counts["reused"] += len(tasks) - len(missing)
        return [entry or fresh.pop(0) for entry in stored]
