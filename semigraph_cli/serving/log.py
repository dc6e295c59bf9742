"""Write closed decisions as a log that `env=log` reads."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from ..data.formats.parquet import CATEGORIES
from ..data.logs.encoder import Field
from ..data.logs.probabilities import probabilities_cell
from ..data.names import LOG_COLUMNS, plain
from ..data.source import encodable
from .ledger import Entry, Row
from .values import Value

_BARE = re.compile(r"\w([\w .:/+-]*\w)?")  # an item that needs no quotes in a list
_NAMES = LOG_COLUMNS | {"decision": ["decision", "decision_id"], "cost": ["cost", "loss", "penalty"]}


def _list_cell(items: list[str], quoted: bool) -> str:
    return json.dumps(items, ensure_ascii=False) if quoted else "|".join(items)


def _candidates_cells(entries: list[Entry], items: list[str]) -> list[str]:
    """Return each decision's list of candidates. Decisions with the same candidates share one string."""
    quoted, cells, known = not all(map(_BARE.fullmatch, items)), [], {}
    for entry in entries:
        key = str(entry.candidates)
        if key not in known:
            known[key] = _list_cell([items[place] for place in entry.places()], quoted)
        cells.append(known[key])
    return cells


def _writable(value: Value) -> Value:
    """Escape broken text, which a recommender of an earlier release may hold."""
    if isinstance(value, list):
        return list(map(encodable, value))
    return encodable(value) if isinstance(value, str) else value


def log_table(closed: list[Row], fields: list[Field], items: list[str], has_costs: bool) -> pd.DataFrame:
    """Return a row for each decision and its reward, in the order in which the decisions were made."""
    rows = sorted(closed, key=lambda row: row[0].time)
    entries = [entry for entry, _ in rows]
    roles = {
        "time": pd.to_datetime([entry.time for entry in entries], unit="us", utc=True),
        "decision": [entry.id for entry in entries],
        "user": [encodable(entry.user) for entry in entries],
        "item": [items[entry.item] for entry in entries],
        "cost" if has_costs else "reward": np.array([reward for _, reward in rows]),
        "propensity": np.array([entry.probabilities()[entry.arm] for entry in entries]),
        "candidates": _candidates_cells(entries, items),
    }
    taken = {plain(field.name) for field in fields}

    def name_of(role: str) -> str:  # the context keeps its names, and a role has others that a reader knows
        return next(name for name in (role, *_NAMES[role]) if plain(name) not in taken)

    columns: dict[str, Any] = {name_of(role): column for role, column in roles.items()}
    for place, field in enumerate(fields):
        kind = "boolean" if field.is_boolean else float if field.levels is None else object
        columns[field.name] = pd.Series([_writable(entry.values[place]) for entry in entries], dtype=kind)
    # It comes last, since programs may rely on the positions of the other columns.
    columns[name_of("probabilities")] = [probabilities_cell(entry.probabilities().tolist()) for entry in entries]
    log = pd.DataFrame(columns)
    log.attrs[CATEGORIES] = [field.name for field in fields if field.levels is not None and field.separator is None]
    return log
