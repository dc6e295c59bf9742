"""Run tasks: each comes from the cache, or is played and stored there."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial, reduce
from operator import or_
from typing import Any

from ..cache import Cache, Entry
from ..config.plugins import is_builtin, load_plugin, plugin_digests
from ..config.reads import Reads
from ..config.schemas import PluginEnvConfig
from ..envs.base import EVALUATION, TUNING
from ..errors import PolicyError, SemigraphError
from .episode import Episode, PolicySpec, SharedRounds
from .evaluator import Evaluator, Point, Task, episode_bytes, has_plugin
from .parallel import Team, run_all
from .workers import Advance, HeldEpisode, Parcel, Worker, WorkerError

Paused = Episode | HeldEpisode
Progress = Callable[[str, int], AbstractContextManager[Advance]]  # (label, rounds to play)


def no_progress(label: str, rounds: int) -> AbstractContextManager[Advance]:
    return nullcontext(lambda played: None)


def describe_point(point: Point) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in point.items()}
    return ", ".join(f"{'λ' if name == 'lam' else name} = {value}" for name, value in shown.items())


class Runner:
    """Runs the tasks of one algorithm on one evaluator, so many `at_once`, and counts them."""

    def __init__(
        self, evaluator: Evaluator, at_once: int = 1, progress: Progress = no_progress, neighbours: int = 1
    ) -> None:
        config = self.config = evaluator.config
        self.evaluator, self.at_once, self.progress = evaluator, at_once, progress
        algo, self.cache = config.algo, Cache(config.protocol.cache_dir)
        self.plugin, self.digests = load_plugin("algo", algo.target), plugin_digests(algo)
        self.plugins = {f"algo={algo.name}": self.plugin}
        if isinstance(config.env, PluginEnvConfig):
            self.plugins[f"env={config.env.name}"] = load_plugin("env", config.env.target)
        self.arguments = dict(algo.arguments)
        if self.arguments.get("intercept", False) is None:
            self.arguments["intercept"] = evaluator.intercept
        self.counts = {"computed": 0, "reused": 0}
        self._earlier = Reads()  # by the tasks that came from the cache
        self._shared, self._team = SharedRounds(), None
        if at_once > 1 and has_plugin(config):  # plain Python gains nothing from threads, and may keep global state
            self._team = Team(at_once, episode_bytes(config, evaluator.size()), neighbours)

    def __reduce__(self) -> Any:
        return Runner, (self.evaluator,)  # as a worker has it

    @property
    def one_core(self) -> str:
        """The reason, if workers could not help."""
        problem = self._team and self._team.problem
        return f"{' with '.join(self._plugin_names())} ran on one core, since {problem}." if problem else ""

    def _plugin_names(self) -> list[str]:
        return [name for name, plugin in self.plugins.items() if not is_builtin(plugin.target)]

    @property
    def uncached(self) -> str:
        """The reason, if work is not cached though a cache was asked for. A plug-in may give one as it runs."""
        if not self.config.protocol.cache_dir:
            return ""
        if not self.cache.folder:
            return "Nothing is cached, since semigraph's own files have changed. Restart Python."
        reasons = {name: plugin.reads().unknown for name, plugin in self.plugins.items()}
        return " ".join(f"{name} is not cached, since {reason}." for name, reason in reasons.items() if reason)

    def _reads(self) -> Reads:
        return reduce(or_, [plugin.reads() for plugin in self.plugins.values()])

    @property
    def all_read(self) -> dict[str, str | None]:
        """What the plug-ins read for this job, whether now or when a task was cached."""
        return self._earlier.found | self._reads().found

    def using(self, evaluator: Evaluator) -> "Runner":
        """Return a runner for a variant of the evaluator. It plays one task at a time, and counts them with ours."""
        runner = copy.copy(self)
        runner.evaluator, runner._shared, runner._team, runner.at_once = evaluator, SharedRounds(), None, 1
        return runner

    def _key(self, task: Task) -> Any:
        horizon = self.config.protocol.T if task.point.get("v") == "theory" else None
        algo = self.config.algo.target, self.arguments, self.digests
        return ["task", self.evaluator.identity, algo, [each.place for each in self.plugins.values()], horizon, task]

    def policy_at(self, point: Point, seed: int, phase: int) -> PolicySpec:
        arguments = self.arguments | point | {"seed": self.evaluator.stream_seeds(seed, phase).policy}
        return PolicySpec(f"algo={self.config.algo.name}", self.plugin, arguments)

    def _new_episode(self, task: Task) -> Episode:
        rounds = self.config.protocol.tuning_horizon if task.phase == TUNING else task.rounds
        episode = self.evaluator.new_episode(self.policy_at(task.point, task.seed, task.phase), task, rounds)
        episode.is_probed = task.phase == EVALUATION
        return episode

    def play(self, task: Task, paused: Paused | None, advance: Advance) -> tuple[Entry, Episode]:
        """Play a task in this process. It continues the paused episode, if that is here."""
        episode = paused if isinstance(paused, Episode) else self._new_episode(task)
        shared = self._shared.of(task.seed, task.rounds, episode.batches) if task.phase == TUNING else None
        return episode.play(task.checkpoints, task.by_user, advance, shared), episode

    def run(
        self,
        label: str,
        tasks: list[Task],
        spare: int,
        paused: dict[int, Paused] | None = None,
        on_played: Callable[[int, Paused], None] = lambda place, episode: None,
        on_failed: Callable[[int, str], None] | None = None,
    ) -> list[Any]:
        """Return the tasks' results. There is memory for `spare` more episodes than are played at once.

        `paused` holds episodes to continue, by the place of their task, and they are removed from it. With
        `on_failed`, a policy's failure ends its own task alone, whose result is then None.
        """
        episodes = {} if paused is None else paused

        def play(place: int, advance: Advance, worker: Worker | None = None) -> Entry | None:
            task, player = tasks[place], self.play if worker is None else partial(worker.play, self)
            try:
                entry, episode = player(task, episodes.pop(place, None), advance)
            except WorkerError:
                raise
            except SemigraphError as error:
                during = "tuning" if task.phase == TUNING else f"seed {task.seed}"
                where = ", ".join(filter(None, [during, describe_point(task.point)]))
                if on_failed is None or not isinstance(error, PolicyError):
                    raise SemigraphError(f"{where}: {error}") from error
                on_failed(place, f"{where}: {error}")
                return None
            self.cache.put(self._key(task), entry, self._reads())
            on_played(place, episode)
            return entry

        stored = [None if self._reads().unknown else self.cache.get(self._key(task), self._earlier) for task in tasks]
        missing = [place for place, entry in enumerate(stored) if entry is None]
        fresh: list[Entry | None] = []
        if missing:
            rounds = sum(tasks[place].rounds for place in missing)
            rounds -= sum(episodes[place].played for place in missing if place in episodes)
            rounds += self.evaluator.warm_up_rounds * sum(tasks[place].phase == EVALUATION for place in missing)
            plays = [partial(play, place) for place in missing]
            with self.progress(label, rounds) as advance:
                if self._team is None:
                    fresh = run_all(plays, self.at_once, advance, spare)
                else:
                    holders = [getattr(episodes.get(place), "worker", None) for place in missing]
                    fresh = self._team.run_all(plays, holders, partial(Parcel.of, self), advance)
        self.counts["computed"] += len(missing)
        self.counts["reused"] += len(tasks) - len(missing)
        return [entry or fresh.pop(0) for entry in stored]
