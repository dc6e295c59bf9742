"""The state of a recommender that has no history, from the items and columns that its caller declares."""

import secrets
from typing import Any

import numpy as np
from scipy import sparse

from ..data.logs.context import MOST_FEATURES
from ..envs.reward_scale import RewardScale
from ..graph import UserGraph
from ..policies.auto import AutoGraphTS
from .context import Context, declared_fields
from .items import Items
from .model import UNSEEN_USER, OnlineModel
from .saved import fingerprint
from .scales import Sample
from .state import Rewards, State, Users
from .values import text_of

_EXPLORE = 0.1


def _named_graph(graph: Any) -> UserGraph:
    """Label a graph's users with their ids as text, and add the unseen user last."""
    if graph is None:
        return UserGraph(sparse.csr_array((1, 1)), [UNSEEN_USER])
    graph = UserGraph.of(graph)
    labels = [text_of("a user of the graph", label) for label in graph.labels or range(graph.n_users)]
    if len(set(labels)) < len(labels):
        raise ValueError("graph has two users that are written alike, such as 1 and '1'. Relabel one")
    return UserGraph(sparse.block_diag([graph.weights, sparse.csr_array((1, 1))], "csr"), [*labels, UNSEEN_USER])


def _edges(graph: UserGraph) -> list[tuple[str, str, float]]:
    """Return the edges in an order that does not depend on that of the users."""
    weights, labels = graph.weights.tocoo(), list(map(str, graph.labels or ()))
    edges = zip(weights.row.tolist(), weights.col.tolist(), weights.data.tolist(), strict=True)
    return sorted((labels[one], labels[other], weight) for one, other, weight in edges)


class Declaration:
    """The checked arguments of `Recommender` that cannot be changed later."""

    def __init__(self, items: Any, context: Any, traits: Any, graph: Any, minimise: bool) -> None:
        self.items, self.traits = Items.declared(items), declared_fields("traits", traits)
        self.fields = declared_fields("context", context) + self.traits
        self.graph, self.minimise = _named_graph(graph), bool(minimise)

    def state(self, seed: int | None) -> State:
        samples = {field.name: Sample() for field in self.fields if field.levels is None and not field.is_boolean}
        context = Context(self.fields, len(self.traits), samples)
        if (dim := self.items.features.shape[1] * context.width) > MOST_FEATURES:
            raise ValueError(f"items times context make {dim:,} features, and {MOST_FEATURES:,} fit. Drop some")
        model = OnlineModel(AutoGraphTS(self.graph, dim, seed=seed, explore=_EXPLORE))
        rewards = Rewards(RewardScale(size=-1.0 if self.minimise else 1.0))
        salt = secrets.randbits(32) if seed is None else int(seed) % 2**32
        return State(model, self.items, context, Users(), rewards, salt=salt)

    def fingerprint(self) -> str:
        """Return a digest by which a store knows this declaration. Stores hold it, so it must never change."""
        items, order = self.items, np.argsort(self.items.texts)  # workers may list them in the order of a set
        features = items.values[order].tolist() if items.feature_names else []
        fields = [(field.name, field.levels, field.is_boolean) for field in self.fields]
        declared = [sorted(items.texts), features, sorted(fields), len(self.traits), _edges(self.graph), self.minimise]
        return fingerprint(declared, {})
