"""Run tasks: each comes from the cache, or is played on a thread and stored there."""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import partial, reduce
from operator import or_
from typing import Any, TypeVar

from ..cache import Cache, Entry
from ..config.plugins import load_plugin, plugin_digests
from ..config.reads import Reads
from ..config.schemas import PluginEnvConfig
from ..envs.base import EVALUATION, TUNING
from ..errors import PolicyError, SemigraphError
from ..machine import cores
from .episode import Episode, PolicySpec
from .evaluator import Evaluator, Point, Task

Result = TypeVar("Result")
Advance = Callable[[int], None]


Progress = Callable[[str, int], AbstractContextManager[Advance]]  # (label, rounds to play)


def run_all(
    tasks: Sequence[Callable[[Advance], Result]], threads: int, advance: Advance, spare: int = 0
) -> list[Result]:
    """Return the tasks' results in order. A failure lets the running tasks finish, and starts no more.

    Kernels release the GIL, so threads use every core. Five tasks on two cores would end with one idle, so the odd
    ones get threads of their own from the start, if there is memory for so many `spare` tasks.
    """
    failed, interrupted = threading.Event(), threading.Event()

    def report(rounds: int) -> None:
        if interrupted.is_set():
            raise CancelledError
        advance(rounds)

    def run(task: Callable[[Advance], Result]) -> Any:
        try:
            return None if failed.is_set() or interrupted.is_set() else task(report)
        except BaseException:
            failed.set()
            raise

    odd = len(tasks) % threads
    even = len(tasks) - odd if odd <= spare and threads == cores() else len(tasks)
    usual, extra = ThreadPoolExecutor(threads), ThreadPoolExecutor(threads)
    try:
        futures = [(usual if place < even else extra).submit(run, task) for place, task in enumerate(tasks)]
        while wait(futures, timeout=0.1).not_done:  # on Windows, a wait without a limit would not hear Ctrl-C
            pass
    finally:
        interrupted.set()
        usual.shutdown(wait=False)  # so that Ctrl-C need not wait for a kernel to compile
        extra.shutdown(wait=False)
    return [future.result() for future in futures]


def describe_point(point: Point) -> str:
    shown = {name: f"{value:g}" if isinstance(value, float) else value for name, value in point.items()}
    return ", ".join(f"{'λ' if name == 'lam' else name} = {value}" for name, value in shown.items())


class Runner:
    """Runs the tasks of one algorithm on one evaluator, and counts them."""

    def __init__(self, evaluator: Evaluator, threads: int, progress: Progress) -> None:
        config = self.config = evaluator.config
        self.evaluator, self.threads, self.progress = evaluator, threads, progress
        algo, self.cache = config.algo, Cache(config.protocol.cache_dir)
        self.plugin, self.digests = load_plugin("algo", algo.target), plugin_digests(algo)
        self.plugins = {f"algo={algo.name}": self.plugin}
        if isinstance(config.env, PluginEnvConfig):
            self.plugins[f"env={config.env.name}"] = load_plugin("env", config.env.target)
        self.arguments = dict(algo.arguments)
        if self.arguments.get("intercept", False) is None:
            self.arguments["intercept"] = evaluator.intercept
        self.counts = {"computed": 0, "reused": 0}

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

    def using(self, evaluator: Evaluator) -> "Runner":
        """Return a runner for a variant of the evaluator. Its tasks are counted with this one's."""
        runner = copy.copy(self)
        runner.evaluator = evaluator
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
        return self.evaluator.new_episode(self.policy_at(task.point, task.seed, task.phase), task, rounds)

    def run(
        self,
        label: str,
        tasks: list[Task],
        spare: int,
        paused: dict[int, Episode] | None = None,
        on_played: Callable[[int, Episode], None] = lambda place, episode: None,
        on_failed: Callable[[int, str], None] | None = None,
    ) -> list[Entry]:
        """Return the tasks' results. There is memory for `spare` more episodes than threads.

        `paused` holds episodes to continue, by the place of their task, and they are removed from it. With
        `on_failed`, a policy's failure ends its own task alone, whose result is then empty.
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
                if on_failed is None or not isinstance(error, PolicyError):
                    raise SemigraphError(f"{where}: {error}") from error
                on_failed(place, f"{where}: {error}")
                return Entry({}, {})
            self.cache.put(self._key(task), entry, self._reads())
            on_played(place, episode)
            return entry

        stored = [None if self._reads().unknown else self.cache.get(self._key(task)) for task in tasks]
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
