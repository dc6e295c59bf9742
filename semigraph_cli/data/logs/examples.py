"""Vowpal Wabbit's examples as a log: shared features are the context, and the actions' are the items'."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ...config.schemas import LogConfig
from ...errors import InputError
from ..features import Features as ItemFeatures
from ..formats.vowpal import Action, Example, Features
from ..frames import text_array
from ..source import Source, cell_text, show, some
from ..tables.cells import Ids, in_order, recode, tidy
from ..tables.reader import Column
from ..tables.rows import HEAD
from ..tables.times import Times
from .columns import MOST_LEVELS, ROUNDING, Lists, Trait, as_categories, level_of
from .table import LogTable, is_category, is_listed

Sparse = dict[str, tuple[array, array]]  # by feature, the rows that have it and its values there


def _grouped(shared: Sparse) -> dict[str, list[str]]:
    """Return the features behind each column. Those like city=Oslo make one category, unless an example has two."""
    alike = defaultdict(list)
    for name in shared:
        alike[name.partition("=")[0]].append(name)
    columns = {}
    for column, names in alike.items():
        rows, values = (np.concatenate([shared[name][part] for name in names]) for part in (0, 1))
        if column not in names and (values == 1).all() and len(np.unique(rows)) == len(rows):
            columns[column] = names
        else:
            columns |= {name: [name] for name in names}
    return columns


def _trait(source: Source, column: str, names: list[str], shared: Sparse, rows: int, config: LogConfig) -> Trait:
    if names == [column]:  # a feature that an example lacks is 0
        values = np.zeros(rows)
        values[shared[column][0]] = shared[column][1]
        if not is_category(column, config):
            return Trait(column, values, absent=0.0)
        numbers, codes = np.unique(values, return_inverse=True)
        labels = [cell_text(number) for number in numbers.tolist()]
    else:
        labels, codes = ["", *(level_of(name.partition("=")[2]) for name in names)], np.zeros(rows, np.int64)
        for code, name in enumerate(names, 1):
            codes[shared[name][0]] = code
    trait = as_categories(column, Ids(labels, codes))._replace(absent="0" if names == [column] else "")
    if len(trait.levels or ()) > MOST_LEVELS:
        problem = f"{show(column)} has over {MOST_LEVELS:,} categories, and each would be a feature."
        raise source.error(None, f"{problem} Drop it with env.ignore=[{column}].")
    return trait


def _context(source: Source, shared: Sparse, rows: int, config: LogConfig) -> tuple[list[Trait], list[Column]]:
    columns = _grouped(shared)
    for key, asked in [("env.context", config.context), ("env.ignore", config.ignore)]:
        for name in asked or []:
            if name not in columns:
                raise source.error(None, f"{key} asks for {name!r}, and its shared features are {show([*columns])}.")
    chosen = config.context
    if chosen is None:
        chosen = [column for column in columns if not is_listed(column, config.ignore or [])]
    if len(chosen) > MOST_LEVELS:
        raise source.error(None, f"it has {len(chosen):,} shared features, too many to fit. List some in env.context.")
    source.notes.insert(0, f"costs, with context from {some(list(map(show, chosen))) or 'nothing'}")
    described = [Column(show(column), "context" if column in chosen else "ignored") for column in columns]
    return [_trait(source, column, columns[column], shared, rows, config) for column in chosen], described


def _item_features(source: Source, actions: dict[str, Features]) -> ItemFeatures | None:
    labels = in_order(set(actions))
    names = {name: place for place, name in enumerate(sorted({name for each in actions.values() for name in each}))}
    if not names:
        return None
    if len(names) > MOST_LEVELS:
        raise source.error(None, f"its actions have {len(names):,} features, too many to fit. Leave the rare ones out.")
    values = np.zeros((len(labels), len(names)))
    for row, label in enumerate(labels):
        for name, value in actions[label].items():
            values[row, names[name]] = value
    return ItemFeatures(labels, values, np.zeros(0), list(map(show, names)))


def _item_names(actions: Iterable[Action], ambiguous: set[str]) -> list[str]:
    """Return each action's item. A tag is part of the name only where the features alone are `ambiguous`."""
    return [tidy(f"{name} tag={tag}" if tag and name in ambiguous else name) for name, tag in actions]


def _ids(names: list[str], codes: array) -> Ids:
    labels = in_order(set(names))
    return Ids(labels, recode(Ids(names, np.asarray(codes)), labels).astype(np.int32))


def _features_vary(actions: list[Features], offers: Ids, counts: np.ndarray) -> bool:
    """Return whether the actions look like a few items whose numbers, such as prices, change from row to row.

    That is so if most actions are offered only once, or if actions that differ only in their numbers never meet.
    """
    numeric = {name for features in actions for name, value in features.items() if value != 1}
    if not numeric:
        return False
    if np.mean(np.bincount(offers.codes) == 1) > 0.5 and len(actions) > counts.max():
        return True
    kinds = np.unique([" ".join(sorted(features.keys() - numeric)) for features in actions], return_inverse=True)[1]
    pairs = np.repeat(np.arange(len(counts)), counts) * len(actions) + kinds[offers.codes]
    return int(kinds.max()) + 1 < len(actions) and len(np.unique(pairs)) == len(pairs)


def _candidates(listed: Ids, counts: np.ndarray) -> tuple[Ids, np.ndarray]:
    """Return the examples' candidates. One that lists no actions had them all."""
    every, parts = np.arange(len(listed.labels), dtype=np.int32), np.split(listed.codes, np.cumsum(counts)[:-1])
    codes = np.concatenate([part if len(part) else every for part in parts]) if not counts.all() else listed.codes
    return Ids(listed.labels, codes), np.where(counts > 0, counts, len(every)).astype(np.int32)


def _sound_probabilities(example: Example) -> list[float]:
    """Return an example's probabilities if they agree with its label. Vowpal Wabbit needs none, so nor do we."""
    probs = example.probabilities or []
    of_shown = dict(zip(example.actions, probs, strict=False)).get(example.shown or Action(""), math.nan)
    is_sound = abs(of_shown - example.propensity) < ROUNDING / 2 and abs(sum(probs) - 1) < ROUNDING / 2
    return probs if is_sound and min(probs) >= 0 else []


def _check_keys(config: LogConfig) -> None:
    unfit = {"algo.column": config.own_column, "env.available": config.available}
    for key, value in (unfit | {"env.read.log.columns": config.read.log.columns}).items():
        if value is not None:
            raise InputError(f"{key} is for a table, and env.log is in Vowpal Wabbit's form. Remove the key.")


def _no_labels(source: Source) -> Exception:
    problem = "its lines look like Vowpal Wabbit's, but have no label action:cost:probability."
    return source.error(None, f"{problem} If it is another layout, write it as a table with an item and a reward.")


def table_of(source: Source, examples: Iterator[Example], config: LogConfig) -> LogTable:
    _check_keys(config)
    shared: Sparse = defaultdict(lambda: (array("q"), array("d")))
    places: dict[Action, int] = {}
    actions: dict[Action, Features] = {}
    ambiguous: set[str] = set()  # names that two actions of one example share
    unlabelled = 0
    lines, shown, listed, counts = array("I"), array("i"), array("i"), array("i")
    costs, propensities, times = array("d"), array("d"), []
    n_probabilities, probabilities = array("i"), array("f")
    for example in examples:
        if example.shown is None and config.missing == "drop":
            unlabelled += 1
            continue
        if example.shown is None and not (lines or any(later.shown for later in islice(examples, HEAD))):
            raise _no_labels(source)
        if example.shown is None:
            advice = "Give it one, or to leave out examples that have no label, set env.missing=drop."
            raise source.error(example.line, f"the example has no cost (read as {source.forms[-1]}). {advice}")
        if not abs(example.cost) <= 1e30:
            raise source.error(example.line, "the example's cost is not a finite number. Correct it, or remove it.")
        for name, value in example.shared.items():
            shared[name][0].append(len(lines))
            shared[name][1].append(value)
        actions |= example.actions
        ambiguous.update(name for name, count in Counter(name for name, _ in example.actions).items() if count > 1)
        shown.append(places.setdefault(example.shown, len(places)))
        listed.extend(places.setdefault(action, len(places)) for action in example.actions)
        counts.append(len(example.actions))
        lines.append(example.line)
        times.append(example.time)
        costs.append(example.cost)
        propensities.append(example.propensity)
        probabilities.extend(probs := _sound_probabilities(example))
        n_probabilities.append(len(probs))
    if not lines:
        raise _no_labels(source)

    names = _item_names(places, ambiguous)
    ids, sizes = {"item": _ids(names, shown)}, None
    lists = None
    if probabilities and not (config.uniform or config.shares):
        lists = Lists(np.asarray(n_probabilities), np.asarray(probabilities))
    if lists or not set(counts) <= {0, len(ids["item"].labels)}:  # probabilities go by each example's own order
        ids["candidates"], sizes = _candidates(_ids(names, listed), np.asarray(counts))
    numbers = {"reward": np.asarray(costs), "propensity": np.asarray(propensities)}
    if all(times):
        moments = Times(source, "Timestamp", lines[0], times[0])
        moments.add(text_array(times), np.asarray(lines))
        numbers["time"] = moments.values()
    context, columns = _context(source, shared, len(lines), config)
    for what, passed in source.passed_over.items():
        source.notes.append(f"passed over {len(passed):,} {what} line(s), first at line {min(passed)}")
    by_item = dict(zip(_item_names(actions, ambiguous), actions.values(), strict=True))
    features = _item_features(source, by_item) if config.items is None else None
    features_vary = False
    if features is not None and sizes is not None:
        features_vary = _features_vary([by_item.get(name, {}) for name in ids["item"].labels], ids["candidates"], sizes)
    return LogTable(
        source=source,
        ids=ids,
        numbers=numbers,
        counts=sizes,
        lines=np.asarray(lines),
        columns=columns,
        context=context,
        forcing={},
        dropped={"examples with no label": unlabelled} if unlabelled else {},
        has_costs=True,
        features=features,
        features_vary=features_vary,
        probabilities=lists,
    )
