"""Read tables from text or bytes, as the reader does from files."""

import io
from pathlib import Path

from semigraph_cli.config.schemas import CustomConfig, SyntheticConfig, TableConfig
from semigraph_cli.data.dataset import load_dataset
from semigraph_cli.data.source import Source
from semigraph_cli.data.tables.reader import read_table
from semigraph_cli.data.vectors import load_given


def read(kind, content, min_rating="auto", **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(Source(Path(f"{kind}.csv"), kind, TableConfig(**options), content, min_rating))


def rows(kind, content, **options):
    table = read(kind, content, **options)
    ids = zip(*([labels[code] for code in codes] for labels, codes in table.ids), strict=True)
    return [(*names, *numbers) for names, numbers in zip(ids, table.numbers.tolist(), strict=True)]


def graph(content, options=None, **keys):
    given = load_given({"graph": read("graph", content, **options or {})}, SyntheticConfig(**keys))
    return given.graph, given.account


def edges(user_graph):
    labels = user_graph.labels
    return {(labels[a], labels[b]): weight for a, b, weight in user_graph.networkx.edges(data="weight")}


def joined(tables, options=None, **keys):
    config = CustomConfig(**keys)
    options = options or {}
    return load_dataset(
        {kind: read(kind, text, config.min_rating, **options.get(kind, {})) for kind, text in tables.items()}, config
    )


def saved(write, *arguments, **options):
    content = io.BytesIO()
    write(content, *arguments, **options)
    return content.getvalue()
