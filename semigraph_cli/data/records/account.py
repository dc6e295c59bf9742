"""The data summary of what was read, kept and dropped, which a run prints and stores as its `account`."""

from typing import Any

from ..tables.reader import Table


def blank_account() -> dict[str, Any]:
    return {"files": {}, "kept": {}, "dropped": {}, "notes": [], "warnings": []}


def closed(account: dict[str, Any], tables: list[Table]) -> dict[str, Any]:
    for table in tables:
        account["files"][table.source.kind] = "; ".join([f"{table.rows:,} rows", *table.source.notes])
        account["warnings"] += table.source.warnings
    return account
