"""Ready-made rounds, played in the order of their file. The first t0 are for tuning, and the others for evaluation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..cache import Cache
from ..compiled.limits import batch_size
from ..config.schemas import CustomConfig, ProtocolConfig, RunConfig
from ..data.describe import Say, feature_lines, read_aloud, summary_text
from ..data.features import scaled
from ..data.loading import Inputs, cached_join, with_scale_warnings
from ..data.pools import Pools, load_pools, read_any
from ..errors import InputError
from .base import Environment, Rounds, edges_of, fingerprint
from .catalog import Catalog


class ReadyMade(Environment):
    positive_rewards = intercept = is_recorded = True

    def __init__(self, pools: Pools, scale: str) -> None:
        self.pools, self.graph, self.account = pools, pools.graph, pools.account
        self.features = scaled(pools.features, scale)
        (self.most_rounds, self.n_arms), self.dim = pools.items.shape, pools.features.shape[1]

    @classmethod
    def open(cls, config: CustomConfig, cache: Cache, given: dict[str, pa.Table]) -> tuple[Self, Inputs]:
        sources = Catalog.sources(config, given)

        def read_and_join() -> Pools:
            return load_pools({kind: read_any(source) for kind, source in sources.items()}, config)

        inputs = Inputs.of(config, sources)
        return cls(cached_join(Pools, read_and_join, config, inputs.digests, cache), config.scale), inputs

    @classmethod
    def describe(cls, config: RunConfig, say: Say) -> None:
        keys: Any = config.env
        tables = read_aloud(Catalog.sources(keys, {}), say, read_any)
        pools = with_scale_warnings(keys, load_pools(tables, keys))
        lines = feature_lines(pools.features, pools.feature_names, keys.scale)
        say(summary_text(cls(pools, keys.scale).account_for(config.protocol), lines, pools.graph, tables))

    def identity(self, config: CustomConfig) -> dict[str, Any]:
        return {"graph": edges_of(self.graph), "rounds": fingerprint(self.pools.users), "features": self.dim}

    def fitted(self, protocol: ProtocolConfig) -> ProtocolConfig:
        if self.most_rounds < 2:
            raise InputError("env.pools has one round only, and it takes one for tuning and one for evaluation.")
        t0 = protocol.t0 if protocol.t0 < self.most_rounds else max(1, self.most_rounds // 5)
        return replace(protocol, t0=t0, T=min(protocol.T, self.most_rounds - t0))

    def account_for(self, protocol: ProtocolConfig) -> dict[str, Any]:
        fitted = self.fitted(protocol)
        note = f"Of the {self.most_rounds:,} rounds, the first {fitted.t0:,} are for tuning"
        note += f" (a fifth, since t0={protocol.t0} would leave none)" if fitted.t0 != protocol.t0 else ""
        return self.account | {"notes": [*self.account["notes"], f"{note}, and the next {fitted.T:,} are evaluated."]}

    def activity(self) -> np.ndarray:
        return np.bincount(self.pools.users, minlength=self.graph.n_users)

    def rounds(self, seed: int) -> Iterator[Rounds]:
        """The seed only shuffles each round's items."""
        random, size = np.random.RandomState([seed]), batch_size(8 * self.n_arms * self.dim)
        for start in range(0, self.most_rounds, size):
            users, items = self.pools.users[start : start + size], self.pools.items[start : start + size]
            shuffled = np.take_along_axis(items, random.random_sample(items.shape).argsort(axis=1), axis=1)
            rewards = (shuffled == items[:, :1]).astype(float)
            yield Rounds(users, self.features[shuffled], rewards, rewards)
