"""Fit the fields of a log's context to its rows, and keep their cells."""

from typing import Any

import numpy as np

from ...config.schemas import LogConfig
from ...errors import InputError
from ..names import names_id, plain
from ..records.features import coded_warnings, looks_coded
from ..records.matching import no_overlap, warn_of_few
from ..source import Source, show
from ..tables.cells import Ids, recode
from ..tables.reader import Table
from .columns import Trait
from .encoder import CELL, Field, fitted_number, standardised, width_of
from .table import LogTable
from .users import UserTable

MOST_FEATURES = 2000  # of an arm's context. One model of `auto` then takes 0.3 GB


def _fitted(trait: Trait, rows: np.ndarray, source: Source) -> tuple[Field, np.ndarray]:
    """The field and the trait's cells. `rows` has its value in each row of the log, where all its levels must show."""
    if trait.levels is None:
        field = fitted_number(trait.name, rows, trait.is_boolean)
        return field, standardised(trait.values, field.mean, field.spread).astype(CELL)
    met = np.unique(rows[~np.isnan(rows)]).astype(np.int64)
    if len(met) > max(20, len(rows) / 2):
        key = "env.context" if source.kind == "log" else source.key("columns")
        problem = f"{show(trait.name)} has {len(met):,} categories in {len(rows):,} rows, too many to learn from."
        raise source.error(None, f"{problem} Merge the rare ones, or drop it from {key}.")
    places = np.full(len(trait.levels) + 1, np.nan, CELL)
    places[met] = np.arange(len(met))
    cells = places[np.nan_to_num(trait.values, nan=-1).astype(np.int64)]
    return Field(trait.name, [trait.levels[level] for level in met]), cells


def warn_of_codes(source: Source, traits: list[Trait], config: LogConfig) -> None:
    numbers = [trait for trait in traits if trait.levels is None and not trait.is_boolean]
    codes = [show(name) for name, values, *_ in numbers if looks_coded(name, values) or names_id(name)]
    for warning in coded_warnings(codes, config.categories):
        source.warn(warning)


def row_context(log: LogTable, values: dict[Any, np.ndarray], rows: int) -> tuple[list[Field], np.ndarray]:
    """It takes each trait's values, by its place, out of `values`."""
    fields, cells = [], np.empty((rows, len(log.context)), CELL)
    for place, trait in enumerate(log.context):
        column = values.pop(place)
        field, cells[:, place] = _fitted(trait._replace(values=column), column, log.source)
        fields.append(field)
    return fields, cells


def user_context(log: LogTable, table: UserTable, users: np.ndarray) -> tuple[list[Field], np.ndarray]:
    """A user whom the table lacks has every trait missing."""
    if "user" not in log.ids:
        cure = f"Name a column user, give it first in {log.source.key('columns')}, or remove env.users."
        raise log.source.error(
            None, f"no column is known to be the user, so nobody has the traits of env.users. {cure}"
        )
    labels = log.ids["user"].labels
    places = recode(Ids(labels, np.arange(len(labels))), table.labels)
    if (places < 0).all():
        raise no_overlap("user", log.source, labels, table.source, table.labels)
    warn_of_few("user", labels, table.source, table.labels, "env.log")
    if lacking := int((places < 0).sum()):
        table.source.notes.append(f"it lacks {lacking:,} of the log's users, whose traits count as missing")
    fields, cells = [], np.empty((len(labels), len(table.traits)), CELL)
    for place, trait in enumerate(table.traits):
        values = np.append(trait.values, np.nan)[places]
        field, cells[:, place] = _fitted(trait._replace(values=values), values[users], table.source)
        fields.append(field)
    return fields, cells


def widest(fields: list[Field]) -> str:
    """The advice that narrows a context the most."""
    field = max(fields, key=lambda field: len(field.feature_names))
    return f"drop {show(field.name)} from the context, which has {len(field.feature_names):,} of its features"


def check_context(fields: list[Field], n_features: int, items: Table | None, config: LogConfig) -> None:
    names = [plain(field.name) for field in fields]
    for place, field in enumerate(fields):
        if field.name in (other.name for other in fields[:place]):
            raise InputError(f"{show(field.name)} is in both env.context and env.users. Leave it out of one.")
    names += [plain(column.name) for column in items.columns] if items else []
    for asked in config.categories if isinstance(config.categories, list) else []:
        if (items is None and isinstance(asked, int)) or (isinstance(asked, str) and plain(asked) not in names):
            raise InputError(f"env.categories lists {asked!r}. Name columns of env.items, env.context or env.users.")
    if fields and (dim := n_features * width_of(fields)) > MOST_FEATURES:
        problem = f"{n_features:,} features of items times {width_of(fields):,} of the context make {dim:,}"
        raise InputError(f"env.context is too wide: {problem}, and {MOST_FEATURES:,} fit. First {widest(fields)}.")
