"""Read a store's closed decisions as a log, for `env.log`. Its workers may go on meanwhile."""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from ..data.frames import frame_table
from ..data.logs.encoder import Field
from ..data.source import Source
from ..errors import InputError
from ..policies.saving import SIGNS_OF_DAMAGE
from .ledger import Entry, Ledger, Row, log_table
from .store import Store

_REMARKS = b"semigraph.store"  # in the table's metadata
_NEVER = 2**63 - 1
_MANY_OPEN = 0.01  # of the decisions


def _opened(path: Path) -> Store | None:
    """Open a file if it is a store. Only SQLite looks at it, since this process may be one of its workers."""
    if not path.is_file() or path.name.endswith(("-wal", "-shm")):
        return None
    store = Store(path)
    try:
        return store if store.has_our_mark() else None
    except ValueError:  # it is no database, or is damaged; the readers of tables say which
        return None
    except OSError:
        # On a disk that cannot be written, a store is whole if it has no write-ahead log.
        with suppress(ValueError, OSError, sqlite3.Error):
            store.disconnect()
            store.connect("immutable=1")
            if store.has_our_mark() and not Path(f"{path.resolve()}-wal").exists():
                return store
        return None


def is_store(path: Path) -> bool:
    return _opened(path) is not None


def _in_turn(closed: list[Row], waiting: list[Entry], has_wait: bool) -> list[Row]:
    """Return the rows whose turn to be learnt has come. The later ones would be the clicks without the silences."""
    if not waiting:
        return closed
    ledger = Ledger(latest=_NEVER, open=waiting, pending=[row for row in closed if row[0].time > waiting[0].time])
    while not has_wait and ledger.is_overdue():
        ledger.pass_over()
        while ledger.next_due():
            ledger.drop_due()
    before = ledger.first_unlearnt()
    return [row for row in closed if row[0].time < before]


def _remarks(rows: list[Row], n_closed: int, waiting: list[Entry]) -> dict[str, list[str]]:
    notes, warnings = [f"a decision store with {len(waiting):,} open decision(s)"], []
    if len(rows) < n_closed:
        notes.append(f"left out {n_closed - len(rows):,} closed decision(s) that come after an open one")
    last = max(entry.time for entry, _ in rows)
    if (abandoned := sum(entry.time < last for entry in waiting)) > _MANY_OPEN * (len(rows) + abandoned):
        warnings.append(
            f"{abandoned:,} decisions among these {len(rows):,} were never closed, and are left out. If they are those "
            "that had no click, every value is too high. Set the recommender's wait, or call settle first."
        )
    return {"notes": notes, "warnings": warnings}


def store_table(path: Path) -> pa.Table | None:
    """Return the log of a store as a table, or None if the file is not a store."""
    if (store := _opened(path)) is None:
        return None
    try:
        with store.reading():
            store.check_format()
            closed, waiting, has_wait = store.closed(_NEVER), store.open_decisions(), store.fact("wait") is not None
            fields, items, has_costs = map(store.fact, ("fields", "items", "has_costs"))
    except (ValueError, OSError) as error:
        raise InputError(f"{error}. Check env.log.") from error
    finally:
        store.disconnect()
    if not (rows := _in_turn(closed, waiting, has_wait)):
        advice = "Try again once their wait is over" if has_wait else "Reward or settle some first"
        problem = f"{len(waiting):,} of its decisions are open, and none before them is closed"
        raise InputError(f"{path}: {problem if waiting else 'it has no decisions'}. {advice}.")
    remarks = json.dumps(_remarks(rows, len(closed), waiting))
    try:
        table = frame_table(log_table(rows, [Field(**each) for each in fields], items, has_costs))
    except SIGNS_OF_DAMAGE as error:
        raise InputError(f"{store.damaged('one of its decisions cannot be read')}.") from error
    return table.replace_schema_metadata({_REMARKS: remarks})


def use_store(source: Source, table: pa.Table) -> None:
    """Make a source read what `store_table` returned."""
    source.content, remarks = table, json.loads(table.schema.metadata[_REMARKS])
    source.notes += remarks["notes"]
    for warning in remarks["warnings"]:
        source.warn(warning)
