"""Describe a simulation's data without running it."""

from typing import Any

import numpy as np

from ..config.schemas import CustomConfig, LastFMConfig, RunConfig, SyntheticConfig
from ..data.records.dataset import Dataset, load_graph
from ..data.records.ties import graph_counts
from ..data.tables.reader import read_table
from ..envs.catalog import Catalog
from ..errors import InputError
from ..experiment.cache import Cache
from ..experiment.datasets import with_scale_warnings
from ..experiment.evaluator import Inputs
from ..experiment.inspection import Say, feature_lines, first_rows, spread_lines, summary_text, table_text
from .evaluator import SimulationEvaluator
from .loading import join, open_environment, sources_of


def _catalog(run: RunConfig, config: CustomConfig | LastFMConfig, dataset: Dataset) -> tuple[dict[str, Any], list[str]]:
    try:
        env = Catalog(dataset, config.n_arms, config.scale, config.repeats)
        account = SimulationEvaluator(run, env, Inputs({}, None, {})).account
    except InputError as problem:  # a run would stop here, and the description may show why
        account = dataset.account | {"warnings": [*dataset.account["warnings"], str(problem)]}
    account["kept"] = account["kept"] | {what: account["kept"].get(what, 0) for what in ("tags", "tag assignments")}
    lines = spread_lines("Interactions of a user", np.bincount(dataset.users))
    return account, lines + spread_lines("Interactions of an item", np.bincount(dataset.items))


def describe(run: RunConfig, say: Say) -> None:
    config, tables = run.env, {}
    for kind, source in sources_of(config, {}).items():
        tables[kind] = read_table(source)
        say(table_text(tables[kind], first_rows(tables[kind])))
    if isinstance(config, CustomConfig | LastFMConfig):
        dataset = with_scale_warnings(config, join(config, tables))
        account, lines = _catalog(run, config, dataset)
        graph, lines = dataset.graph, feature_lines(dataset.features, dataset.feature_names, config.scale) + lines
    elif isinstance(config, SyntheticConfig) and tables:
        graph, account = load_graph(tables["graph"], config)
        lines = [f"Preferences are simulated, on {config.dim} features."]
    else:
        env = open_environment(config, Cache(None), {})[0]
        graph, account = env.graph, {"kept": graph_counts(env.graph)}
        lines = [f"No table is read. A round has {env.n_arms} arms of {env.dim} features."]
    say(summary_text(account, lines, graph, tables))
