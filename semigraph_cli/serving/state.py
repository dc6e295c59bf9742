"""The state of a recommender, and its file. See docs/reference/formats.md."""

from dataclasses import dataclass, field

import numpy as np

from ..data.logs.encoder import Field, cell_fields
from ..envs.reward_scale import RewardScale
from ..policies.base import put_together
from ..policies.parts.checks import checked_probs
from ..policies.parts.storage import Arrays, Header
from ..release import __version__
from . import additive
from .context import Context, Value
from .items import Items
from .ledger import Entry, Ledger, MemoryLedger
from .model import Model, OnlineModel

FORMAT = 3  # the newest
KIND = "recommender"
MOST_OPEN = 100_000


@dataclass
class Users:
    traits: dict[str, list[Value]] = field(default_factory=dict)
    ties: dict[str, dict[str, float]] = field(default_factory=dict)  # of those whom the policy has yet to meet
    as_one: bool = False  # the log named none, so one model serves all


@dataclass
class Rewards:
    """How the caller's rewards or costs become the policy's rewards."""

    scale: RewardScale = field(default_factory=RewardScale)  # its size is below 0 for costs
    item_costs: dict[str, float] = field(default_factory=dict)

    def for_policy(self, item: str, reward: float) -> float:
        return self.scale.of(reward) - self.item_costs.get(item, 0.0) / abs(self.scale.size)


@dataclass
class State:
    model: Model
    items: Items
    context: Context
    users: Users
    rewards: Rewards
    ledger: Ledger = field(default_factory=MemoryLedger.empty)
    max_open: int = MOST_OPEN
    default_reward: float | None = None


def packed(state: State) -> tuple[Header, Arrays]:
    """Return the header and arrays to save. The arrays are views of the state, so copy them before it changes."""
    items, context, users = state.items, state.context, state.users
    policy, arrays = state.model.packed()
    header = {
        "format": state.model.format,
        "version": __version__,
        "kind": KIND,
        "policy": policy,
        "items": {name: getattr(items, name) for name in ("names", "feature_names", "scale", "fitted")},
        "fields": [each._asdict() for each in context.fields],
        "context": {"n_traits": context.n_traits, "unmeasured": context.unmeasured},
        "users": {"traits": users.traits, "ties": users.ties, "as_one": users.as_one},
        "rewards": {"unit": state.rewards.scale, "item_costs": state.rewards.item_costs},
        "ledger": state.ledger.packed(),
        "max_open": state.max_open,
        "default_reward": state.default_reward,
    }
    return header, {"items": items.values} | {f"policy.{name}": array for name, array in arrays.items()}


def _entry(stored: list, state: State) -> Entry:
    """Build a stored decision, and check its indices, since kernels do not."""
    entry = Entry(*stored)
    places = entry.places()
    fits = len(entry.values) == len(state.context.fields) and 0 <= entry.arm < len(places) == len(entry.probs)
    if not fits or places.min() < 0 or places.max() >= len(state.items.names):
        raise ValueError(f"the decision {entry.id} does not match the items and the context")
    return entry


def _model(header: Header, arrays: Arrays, items: Items, context: Context) -> Model:
    if header["policy"] == additive.NAME:
        return additive.ServedAdditive.unpacked(header, arrays, len(items.names), len(cell_fields(context.fields)))
    policy = put_together(header, arrays)
    if policy.dim != items.features.shape[1] * context.width:
        raise ValueError("its policy does not match the items and the context")
    return OnlineModel(policy)


def unpacked(header: Header, arrays: Arrays) -> State:
    its = {name.removeprefix("policy."): array for name, array in arrays.items() if name.startswith("policy.")}
    items = Items(values=arrays["items"], **header["items"])
    context = Context([Field(**each) for each in header["fields"]], **header["context"])
    state = State(
        model=_model(header["policy"], its, items, context),
        items=items,
        context=context,
        users=Users(**header["users"]),
        rewards=Rewards(RewardScale(*header["rewards"]["unit"]), header["rewards"]["item_costs"]),
        max_open=header["max_open"],
        default_reward=header["default_reward"],
    )
    stored = header["ledger"]
    waiting = [_entry(each, state) for each in stored["open"]]
    for entry in waiting:
        checked_probs(np.array(entry.probs, float), entry.arm, len(entry.probs))
    closed = [(_entry(each, state), reward) for each, reward in stored["rewarded"]]
    state.ledger = MemoryLedger(stored["count"], stored["latest"], waiting, closed)
    return state
