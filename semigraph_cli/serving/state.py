"""All that a recommender knows, and its file. See docs/formats.md."""

from dataclasses import asdict, dataclass, field

import numpy as np

from ..data.logs.encoder import Field
from ..envs.unit import RewardUnit
from ..policies.base import Policy, put_together, taken_apart
from ..policies.parts.checks import checked_probs
from ..policies.parts.storage import Arrays, Header
from ..release import __version__
from .context import Context, Value
from .items import Items
from .ledger import Entry, Ledger

FORMAT = 2
KIND = "recommender"
STRANGER = ""  # a user of every policy who is never served, and so has what is expected of anyone new
MOST_OPEN = 100_000


@dataclass
class Users:
    traits: dict[str, list[Value]] = field(default_factory=dict)
    ties: dict[str, dict[str, float]] = field(default_factory=dict)  # of those whom the policy has yet to meet
    as_one: bool = False  # the log named none, so one model serves all


@dataclass
class Rewards:
    """How a reward is told to the policy."""

    unit: RewardUnit = field(default_factory=RewardUnit)  # its size is below 0 for costs
    item_costs: dict[str, float] = field(default_factory=dict)

    def told(self, item: str, reward: float) -> float:
        return self.unit.of(reward) - self.item_costs.get(item, 0.0) / abs(self.unit.size)


@dataclass
class State:
    policy: Policy
    items: Items
    context: Context
    users: Users
    rewards: Rewards
    ledger: Ledger = field(default_factory=Ledger)
    max_open: int = MOST_OPEN
    default_reward: float | None = None


def packed(state: State) -> tuple[Header, Arrays]:
    """They are views of the state, and no copies."""
    items, context, ledger = state.items, state.context, state.ledger
    policy, arrays = taken_apart(state.policy)
    header = {
        "format": FORMAT,
        "version": __version__,
        "kind": KIND,
        "policy": policy,
        "items": {name: getattr(items, name) for name in ("names", "feature_names", "scale", "fitted")},
        "fields": [each._asdict() for each in context.fields],
        "context": {"n_traits": context.n_traits, "unmeasured": context.unmeasured},
        "users": vars(state.users),
        "rewards": asdict(state.rewards),
        "ledger": {
            "count": ledger.count,
            "latest": ledger.latest,
            "open": [*ledger.open.values()],
            "rewarded": ledger.rewarded,
        },
        "max_open": state.max_open,
        "default_reward": state.default_reward,
    }
    return header, {"items": items.values} | {f"policy.{name}": array for name, array in arrays.items()}


def _entry(stored: list, state: State) -> Entry:
    """Kernels check no index."""
    entry = Entry(*stored)
    places = entry.places()
    fits = len(entry.values) == len(state.context.fields) and 0 <= entry.arm < len(places) == len(entry.probs)
    if not fits or places.min() < 0 or places.max() >= len(state.items.names):
        raise ValueError(f"the decision {entry.id} does not match the items and the context")
    return entry


def unpacked(header: Header, arrays: Arrays) -> State:
    its = {name.removeprefix("policy."): array for name, array in arrays.items() if name.startswith("policy.")}
    state = State(
        policy=put_together(header["policy"], its),
        items=Items(values=arrays["items"], **header["items"]),
        context=Context([Field(**each) for each in header["fields"]], **header["context"]),
        users=Users(**header["users"]),
        rewards=Rewards(RewardUnit(*header["rewards"]["unit"]), header["rewards"]["item_costs"]),
        max_open=header["max_open"],
        default_reward=header["default_reward"],
    )
    if state.policy.dim != state.items.features.shape[1] * state.context.width:
        raise ValueError("its policy does not match the items and the context")
    ledger, stored = state.ledger, header["ledger"]
    ledger.count, ledger.latest = stored["count"], stored["latest"]
    for entry in (_entry(each, state) for each in stored["open"]):
        checked_probs(np.array(entry.probs, float), entry.arm, len(entry.probs))
        ledger.open[entry.id] = entry
    ledger.rewarded = [(_entry(each, state), reward) for each, reward in stored["rewarded"]]
    return state
