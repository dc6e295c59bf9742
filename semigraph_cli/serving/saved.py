"""A recommender's state as a header and arrays, for its file, or from what its caller declares."""

import hashlib
import json
import secrets
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..data.logs.context import MOST_FEATURES
from ..data.logs.encoder import Field, cell_fields
from ..envs.base import RewardScale
from ..files import write_text
from ..graph import UserGraph
from ..policies.auto import AutoGraphTS
from ..policies.base import checked_probs
from ..policies.saving import Arrays, Header, put_together
from ..release import __version__
from . import model as additive
from .context import Context, Sample, declared_fields
from .items import Items
from .ledger import Entry, Ledger, Row
from .model import UNSEEN_USER, Model, OnlineModel
from .state import Rewards, State, Users
from .values import text_of

FORMAT = 5
KIND = "recommender"

_EXPLORE = 0.1


def packed(state: State) -> tuple[Header, Arrays]:
    """Return the header and arrays to save. The arrays are views of the state, so copy them before it changes."""
    items, context, users = state.items, state.context, state.users
    policy, arrays = state.model.packed()
    samples = {name: list(sample.items()) for name, sample in context.samples.items()}
    header = {
        "format": FORMAT,
        "version": __version__,
        "kind": KIND,
        "policy": policy,
        "items": {name: getattr(items, name) for name in ("names", "feature_names", "scale", "fitted")},
        "fields": [each._asdict() for each in context.fields],
        "context": {"n_traits": context.n_traits, "samples": samples},
        "users": {"traits": users.traits, "ties": users.ties, "as_one": users.as_one},
        "rewards": {"unit": state.rewards.scale, "item_costs": state.rewards.item_costs},
        "ledger": state.ledger.packed(),
        "max_open": state.max_open,
        "default_reward": state.default_reward,
        "wait": state.wait,
        "salt": state.salt,
    }
    return header, {"items": items.values} | {f"policy.{name}": array for name, array in arrays.items()}


def fingerprint(header: Any, arrays: Arrays) -> str:
    """Return a digest of a file's content, or of a declaration, by which a store knows its recommender."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def serving_mark(path: Path) -> Path:
    """Return the file that exists once a saved recommender serves through a store, and that names the store."""
    real = path.resolve()
    return real.with_name(f"{real.name}.store")


def mark_as_serving(path: Path, store: Path) -> None:
    """Tell `fit` to keep the file. Its content cannot, since the decisions are in the store."""
    with suppress(OSError):  # a model may be served from a folder that cannot be written
        write_text(serving_mark(path), f"{store}\n")


def _entry(stored: list, state: State) -> Entry:
    """Build a stored decision, and check its indices, since kernels do not."""
    entry = Entry(*stored)
    places, probs = entry.places(), entry.probabilities()
    fits = len(entry.values) == len(state.context.fields) and 0 <= entry.arm < len(places) == len(probs)
    if not fits or places.min() < 0 or places.max() >= len(state.items.names):
        raise ValueError(f"the decision {entry.id} does not match the items and the context")
    return entry


def _ledger(stored: Header, state: State) -> Ledger:
    def rows(name: str) -> list[Row]:
        return [(_entry(each, state), reward) for each, reward in stored.get(name, [])]

    waiting, pending = [_entry(each, state) for each in stored["open"]], rows("pending")
    for entry in waiting + [entry for entry, _ in pending]:
        checked_probs(entry.probabilities(), entry.arm, len(entry.places()))
    # Before format 4 a reward was learnt when it came, so the decisions that were left open have lost their turn.
    passed: Any = stored.get("passed", stored["latest"])
    return Ledger(stored["count"], stored["latest"], waiting, rows("rewarded"), pending, passed)


def _context(header: Header) -> Context:
    stored = header["context"]
    if header["format"] < 4:  # it has the first value of each number without a scale, or None
        samples = {name: Counter([] if first is None else [first]) for name, first in stored["unmeasured"].items()}
    else:
        samples = {name: Counter(dict(counts)) for name, counts in stored["samples"].items()}
    return Context([Field(**each) for each in header["fields"]], stored["n_traits"], samples)


def _model(header: Header, arrays: Arrays, items: Items, context: Context) -> Model:
    if header["policy"] == additive.NAME:
        return additive.ServedAdditive.unpacked(header, arrays, len(items.names), len(cell_fields(context.fields)))
    policy = put_together(header, arrays)
    if policy.dim != items.features.shape[1] * context.width:
        raise ValueError("its policy does not match the items and the context")
    return OnlineModel(policy)


def unpacked(header: Header, arrays: Arrays) -> State:
    """Build a state from what `packed` returned, in this or an earlier format."""
    its = {name.removeprefix("policy."): array for name, array in arrays.items() if name.startswith("policy.")}
    items, context = Items(values=arrays["items"], **header["items"]), _context(header)
    state = State(
        model=_model(header["policy"], its, items, context),
        items=items,
        context=context,
        users=Users(**header["users"]),
        rewards=Rewards(RewardScale(*header["rewards"]["unit"]), header["rewards"]["item_costs"]),
        max_open=header["max_open"],
        default_reward=header["default_reward"],
        wait=header.get("wait"),
        salt=header.get("salt", 0),
    )
    state.ledger = _ledger(header["ledger"], state)
    return state


# The state of a recommender that has no history, from the items and columns that its caller declares.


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
