"""A classification table as a bandit: one user, an arm for each class, and a reward of 1 for the right one."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.limits import batch_size
from ..config.schemas import ClassificationConfig, RunConfig
from ..data.describe import Say, aligned, first_rows, summary_text, table_text
from ..data.labelled import Labelled, load_labelled, read_labelled
from ..data.loading import Inputs, table_sources
from ..data.source import show
from ..graph import UserGraph
from .base import Environment, Rounds, fingerprint


class Classification(Environment):
    """Arm i's context has the row's features in block i. Each pass through the rows has a random order."""

    def __init__(self, data: Labelled) -> None:
        self.data, self.account, self.graph = data, data.account, UserGraph.unlinked(1)
        self.n_arms = len(data.class_names)
        self.dim = self.n_arms * data.features.shape[1]

    @classmethod
    def open(cls, config: ClassificationConfig, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        sources = table_sources(config, given)
        inputs = Inputs.of(config, sources)
        return cls(load_labelled(read_labelled(sources["table"], config))), inputs

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        assert isinstance(config.env, ClassificationConfig)
        table = read_labelled(table_sources(config.env, {})["table"], config.env)
        say(table_text(table, first_rows(table)))
        env = cls(load_labelled(table))
        counts = zip(env.data.class_names, np.bincount(env.data.classes), strict=True)
        lines = ["Rows of each class", *aligned([[show(name), f"{count:,}"] for name, count in counts]), ""]
        lines.append(f"A round has {env.n_arms} arms of {env.dim} features.")
        say(summary_text(env.account, lines, env.graph, {}))

    def identity(self, config: ClassificationConfig) -> dict[str, Any]:
        return {"classes": fingerprint(self.data.classes), "features": self.dim}

    def rounds(self, seed: int) -> Iterator[Rounds]:
        random, arms = np.random.RandomState([seed]), np.arange(self.n_arms)
        size = batch_size(8 * self.n_arms * self.dim)
        blocks = np.zeros((size, self.n_arms, self.n_arms, self.data.features.shape[1]))
        while True:
            order = random.permutation(len(self.data.classes))
            for rows in np.split(order, range(size, len(order), size)):
                blocks[: len(rows), arms, arms] = self.data.features[rows, None]
                contexts = blocks[: len(rows)].reshape(len(rows), self.n_arms, self.dim)
                rewards = (self.data.classes[rows, None] == arms).astype(float)
                yield Rounds(np.zeros(len(rows), np.int64), contexts, rewards, rewards)
