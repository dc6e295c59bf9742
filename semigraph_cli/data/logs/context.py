"""Fit the fields of a log's context to its rows, and keep their cells."""

from typing import Any

import numpy as np

from ...config.schemas import LogConfig
from ...errors import InputError
from ..dataset import no_overlap, warn_of_few
from ..features import coded_warnings, looks_coded
from ..names import names_id, plain
from ..source import Source, cell_text, show
from ..tables.cells import Ids, in_order, recode
from ..tables.reader import Table
from .columns import Trait, tags_in
from .encoder import CELL, Field, standardised, width_of
from .table import LogTable, UserTable

MOST_FEATURES = 2000  # of an arm's context. One model of `auto` then takes 0.3 GB
_COMMON_OUTLIERS = 0.01  # the share of the rows from which outliers get a feature of their own, as missing values do
_SPARSE = 1 / 30  # standardising a flag that is rarer than this makes it over 30 times its usual value

_GAP = 3.0  # outliers are separated from the other values by more than this many times the others' range
_FEW_VALUES = 20.0  # a range of n distinct values allows a gap of 20/n ranges more, as in the doses 0, 10 and 100
_MOST_OUTLIERS = 0.1  # a larger share of the rows is a second mode of the distribution


def fitted_number(name: str, values: np.ndarray, is_boolean: bool = False) -> Field:
    """Return the field that limits a numeric column's outliers, and standardises the rest.

    A column that nearly always has one value, such as a rare flag, is centred on that value and scaled by its other
    rows. A flag then stays 0 or 1, where standardising would turn its rare rows into outliers.
    """
    field, given = Field(name, is_boolean=is_boolean), values
    if usual := usual_range(*np.unique(values[~np.isnan(values)], return_counts=True)):
        low, high = usual
        if np.mean((values < low) | (values > high)) < _COMMON_OUTLIERS:
            field = field._replace(limits=(low, high))
        else:  # leave room for the values of later rows that are only a little outside the range
            field = field._replace(limits=(low - (high - low), high + (high - low)), outliers_missing=True)
        values = field.limited(values)
    known = values[~np.isnan(values)]
    field = field._replace(has_gaps=len(known) < len(values))
    if not len(known):
        return field
    usual_values = given if field.outliers_missing else known  # a code for "unknown" is usual, and a typo is not
    field = field._replace(extent=(float(np.nanmin(usual_values)), float(np.nanmax(usual_values))))
    median = float(np.quantile(known, 0.5, method="lower"))
    others = known[known != median] - median
    if not len(others):
        return field._replace(mean=float(known.mean()))
    if len(others) < _SPARSE * len(known):
        return field._replace(mean=median, spread=float(np.sqrt(np.mean(others**2))) or 1.0)
    return field._replace(mean=float(known.mean()), spread=float(known.std()) or 1.0)


def _warn_of_outliers(source: Source, field: Field, values: np.ndarray, lines: np.ndarray) -> None:
    is_outlier = ~np.isnan(values) & (field.limited(values) != values)
    first, usual = np.flatnonzero(is_outlier)[lines[is_outlier].argmin()], values[~is_outlier]
    found = f"{show(field.name)} has outliers in {is_outlier.sum():,} row(s), such as {cell_text(float(values[first]))}"
    found += f" on {source.unit} {lines[first]}. The rest lie from {np.nanmin(usual):g} to {np.nanmax(usual):g}."
    done = f"The outliers {'count as missing' if field.outliers_missing else 'are clipped to that range'}."
    advice = (
        "Correct any mistake, and leave a missing value blank. If the values are real, give the column's logarithm."
    )
    source.warn(f"{found} {done} {advice}")


def _fitted_tags(trait: Trait, separator: str, met: np.ndarray) -> tuple[Field, np.ndarray]:
    """Return the field of a column of tags, and a table that has the cells for each of its distinct lists."""
    lists = [tags_in(cell, separator) for cell in trait.levels or ()]
    tags = in_order({tag for level in met for tag in lists[level]})
    places, table = {tag: place for place, tag in enumerate(tags)}, np.zeros((len(lists) + 1, len(tags)), CELL)
    for level, its in enumerate(lists):
        table[level, [places[tag] for tag in its if tag in places]] = 1.0
    return Field(trait.name, tags, separator=separator), table


def _fitted(trait: Trait, rows: np.ndarray, lines: np.ndarray, source: Source) -> tuple[Field, np.ndarray]:
    """Return a trait's field and its cells, in one column or in one for each tag.

    The field is fitted to `rows`, the trait's value in each row of the log, which were read from these `lines`.
    """
    if trait.levels is None:
        field = fitted_number(trait.name, rows, trait.is_boolean)._replace(decimal=trait.decimal, absent=trait.absent)
        if field.limits is not None:
            _warn_of_outliers(source, field, rows, lines)
        return field, standardised(field.limited(trait.values), field.mean, field.spread).astype(CELL)[:, None]
    met = np.unique(rows[~np.isnan(rows)]).astype(np.int64)
    if trait.separator is not None:
        field, table = _fitted_tags(trait, trait.separator, met)
    else:
        field = Field(trait.name, [trait.levels[level] for level in met], absent=trait.absent)
        table = np.full((len(trait.levels) + 1, 1), np.nan, CELL)
        table[met, 0] = np.arange(len(met))
    if (count := len(field.feature_names)) > max(20, len(rows) / 2):
        key = "env.context" if source.kind == "log" else source.key("columns")
        problem = f"{show(trait.name)} has {count:,} categories in {len(rows):,} rows, too many to learn from."
        raise source.error(None, f"{problem} Merge the rare ones, or drop it from {key}.")
    return field, table[np.nan_to_num(trait.values, nan=-1).astype(np.int64)]


def warn_of_codes(source: Source, traits: list[Trait], config: LogConfig) -> None:
    numbers = [trait for trait in traits if trait.levels is None and not trait.is_boolean]
    codes = [show(name) for name, values, *_ in numbers if looks_coded(name, values) or names_id(name)]
    for warning in coded_warnings(codes, config.categories):
        source.warn(warning)


def row_context(log: LogTable, values: dict[Any, np.ndarray]) -> tuple[list[Field], np.ndarray]:
    """Return the fields and cells of the log's own context. Each trait's values are taken out of `values`."""
    fields, cells = [], [np.empty((len(values["line"]), 0), CELL)]
    for place, trait in enumerate(log.context):
        column = values.pop(place)
        field, its = _fitted(trait._replace(values=column), column, values["line"], log.source)
        fields.append(field)
        cells.append(its)
    return fields, np.ascontiguousarray(np.hstack(cells))


def user_context(log: LogTable, table: UserTable, users: np.ndarray) -> tuple[list[Field], np.ndarray]:
    """Return the fields and cells of the users' traits. A user whom the table lacks has every trait missing."""
    if "user" not in log.ids:
        advice = f"Name a column user, give it first in {log.source.key('columns')}, or remove env.users."
        raise log.source.error(
            None, f"no column is known to be the user, so nobody has the traits of env.users. {advice}"
        )
    labels = log.ids["user"].labels
    places = recode(Ids(labels, np.arange(len(labels))), table.labels)
    if (places < 0).all():
        raise no_overlap("user", log.source, labels, table.source, table.labels)
    warn_of_few("user", labels, table.source, table.labels, "env.log")
    if lacking := int((places < 0).sum()):
        table.source.notes.append(f"it lacks {lacking:,} of the log's users, whose traits count as missing")
    fields, cells, lines = [], [], table.lines[places][users]
    for trait in table.traits:
        values = np.append(trait.values, np.nan)[places]
        field, its = _fitted(trait._replace(values=values), values[users], lines, table.source)
        fields.append(field)
        cells.append(its)
    return fields, np.ascontiguousarray(np.hstack(cells))


def widest(fields: list[Field]) -> str:
    """Return the advice that narrows a context the most."""
    field = max(fields, key=lambda field: len(field.feature_names))
    return f"drop {show(field.name)} from the context, which has {len(field.feature_names):,} of its features"


def check_context(fields: list[Field], items: Table | None, config: LogConfig) -> None:
    names = [plain(field.name) for field in fields]
    for place, field in enumerate(fields):
        if field.name in (other.name for other in fields[:place]):
            raise InputError(f"{show(field.name)} is in both env.context and env.users. Leave it out of one.")
    names += [plain(column.name) for column in items.columns] if items else []
    for asked in config.categories if isinstance(config.categories, list) else []:
        if (items is None and isinstance(asked, int)) or (isinstance(asked, str) and plain(asked) not in names):
            raise InputError(f"env.categories lists {asked!r}. Name columns of env.items, env.context or env.users.")


def check_width(fields: list[Field], n_features: int) -> None:
    """Refuse a context that is too wide for a policy that takes the items' features times all of its own."""
    if fields and (dim := n_features * width_of(fields)) > MOST_FEATURES:
        problem = f"{n_features:,} features of items times {width_of(fields):,} of the context make {dim:,}"
        advice = f"First {widest(fields)}, or set algo=additive env.learn=all, which has no such limit."
        raise InputError(f"env.context is too wide: {problem}, and {MOST_FEATURES:,} fit. {advice}")


# Find the values of a numeric column that lie so far from the rest that standardising would flatten all others.


def usual_range(values: np.ndarray, counts: np.ndarray) -> tuple[float, float] | None:
    """Return the range of a column without its outliers, or None if it has none.

    `values` are the column's distinct values in ascending order, and `counts` their numbers of rows. The range grows
    outward from the median until it meets a wide gap. A long tail without such a gap has no outliers.
    """
    if len(values) < 3:
        return None
    weights = counts.copy()
    weights[[0, -1]] = 0  # the extremes may be codes for a missing value, such as -999, in any number of rows
    median = values[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
    order = np.argsort(np.abs(values - median), kind="stable")
    outward = values[order]
    lows, highs = np.minimum.accumulate(outward)[:-1], np.maximum.accumulate(outward)[:-1]
    gaps = np.maximum(outward[1:] - highs, lows - outward[1:])
    is_wide = (highs > lows) & (gaps > (_GAP + _FEW_VALUES / np.arange(1, len(values))) * (highs - lows))
    leaves_few = np.cumsum(weights[order])[:-1] >= (1 - _MOST_OUTLIERS) * weights.sum()
    stops = np.flatnonzero(is_wide & leaves_few)
    return (float(lows[stops[0]]), float(highs[stops[0]])) if len(stops) else None
