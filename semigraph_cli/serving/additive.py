"""The additive policy in service, and its arrays in a saved recommender."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from ..compiled.limits import LARGEST, checked_share
from ..policies.additive.changes import ChangeDetector
from ..policies.additive.model import DRAWS, AdditiveModel
from ..policies.additive.terms import Design, Terms
from ..policies.additive.winsorising import Winsoriser
from ..policies.parts.storage import Arrays, Header
from .context import Context
from .model import Visit

NAME = "Additive"
_NOW = np.array([LARGEST])  # as a cell of time, which the terms clip to the end of the log


def _arrays(prefix: str, record: Any) -> Arrays:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {
        prefix + name: np.asarray(value) for name, value in values.items() if not isinstance(value, Terms | Winsoriser)
    }


def _record(kind: type, prefix: str, arrays: Arrays, **parts: Any) -> Any:
    stored = {field.name: arrays[prefix + field.name] for field in fields(kind) if field.name not in parts}
    return kind(**parts, **{name: array if array.ndim else array.item() for name, array in stored.items()})


@dataclass
class ServedAdditive:
    """Thompson sampling on a fitted additive model, which goes on learning. It makes no use of who the user is."""

    has_users: ClassVar[bool] = False
    is_changed_by_choosing: ClassVar[bool] = False

    model: AdditiveModel
    detector: ChangeDetector
    explore: float
    rng: np.random.Generator

    @classmethod
    def starting(cls, model: AdditiveModel, explore: float, seed: int) -> "ServedAdditive":
        return cls(model, ChangeDetector.blank(model.means.shape), explore, np.random.default_rng(seed))

    def _design(self, visit: Visit) -> Design:
        return self.model.terms.of(np.concatenate([_NOW, visit.context.cells(visit.values)])[None])

    def choose(self, visit: Visit, rng: np.random.Generator | None = None) -> tuple[int, np.ndarray, np.ndarray]:
        design, count, rng = self._design(visit), len(visit.candidates), rng or self.rng
        normals = rng.standard_normal((DRAWS, self.model.n_features + count))
        (shares,) = self.model.probabilities(design, visit.candidates[None], np.array([count]), normals)
        probs = (1 - self.explore) * shares + self.explore / count
        ends = probs.cumsum()  # the arm is drawn from these very probabilities, so they are its true propensities
        return int(ends.searchsorted(rng.random() * ends[-1], "right")), probs, np.array(design)

    def check(self, visit: Visit) -> None:
        """Accept any visit, since the terms clip every number."""

    def learn(self, visit: Visit, encoded: np.ndarray | None, arm: int, probs: np.ndarray, reward: float) -> None:
        design = self._design(visit) if encoded is None else Design(encoded[0].astype(np.int64), encoded[1])
        self.model.learn(design, visit.candidates, arm, probs, reward, self.detector)

    def scores(self, visit: Visit) -> np.ndarray:
        return self.model.predict(self._design(visit), visit.candidates[None])[0]

    def knows(self, user: str) -> bool:
        return False

    def link(self, user: str, friends: Mapping[str, float]) -> None:
        """Ignore the graph."""

    def check_item(self, has_features: bool) -> None:
        """Accept any item, since each has an effect of its own."""

    def add_item(self, features: np.ndarray | None) -> None:
        self.model.add_item(features)
        self.detector.add_row()

    def start_column(self, cell: int, sample: np.ndarray) -> None:
        self.model.start_column(len(_NOW) + cell, sample, self.detector)

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def draw_seed(self) -> int:
        return int(self.rng.integers(2**63))

    def compile_kernels(self, context: Context) -> None:
        """Do nothing, since it has no kernels."""

    def packed(self) -> tuple[Header, Arrays]:
        parts = {"": self.model, "terms.": self.model.terms, "winsoriser.": self.model.winsoriser}
        parts["detector."] = self.detector
        arrays = {name: array for prefix, part in parts.items() for name, array in _arrays(prefix, part).items()}
        return {"policy": NAME, "explore": self.explore, "rng": self.rng.bit_generator.state}, arrays

    @classmethod
    def unpacked(cls, header: Header, arrays: Arrays, n_items: int, n_cells: int) -> "ServedAdditive":
        """Build it from what `packed` returned. Raise ValueError unless it fits so many items and cells of context."""
        terms, winsoriser = _record(Terms, "terms.", arrays), _record(Winsoriser, "winsoriser.", arrays)
        model = _record(AdditiveModel, "", arrays, terms=terms, winsoriser=winsoriser)
        detector, shape = _record(ChangeDetector, "detector.", arrays), (model.own.max() + 1, terms.count)
        shapes = {model.means.shape, model.variances.shape, detector.scores.shape[1:], detector.variances.shape[1:]}
        if shapes != {shape} or {len(model.own), len(model.loadings)} != {n_items} or len(terms.sizes) != 1 + n_cells:
            raise ValueError("its policy does not match the items and the context")
        rng = np.random.default_rng()
        rng.bit_generator.state = header["rng"]
        return cls(model, detector, checked_share("explore", header["explore"]), rng)
