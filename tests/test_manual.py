"""The manual and the source use the field's terms, and the generated references are complete."""

import re
import runpy

import pytest
from helpers import ROOT

import semigraph_cli as sg
from semigraph_cli.config.parse import known_keys

DOCS = ROOT / "docs"
EXPLAINED_IN = {
    "methods/off-policy-evaluation.md": "off-policy evaluation; policy value; inverse propensity scoring; "
    "doubly robust; logging policy; validity check; validity warning; confidence interval; effective sample size; "
    "variance across training runs",
    "methods/tuning.md": "hyperparameter; variance from tuning; successive halving",
    "methods/auto.md": "preferences; population; user without a factor; unseen user; cold start; gradients; "
    "outlier filter; rare large reward; test martingale; change point",
    "how-to/choose-an-algorithm.md": "failure mode",
    "reference/algorithms.md": "environment",
    "reference/commands.md": "override; task",
    "reference/architecture.md": "runner; episode; workspace",
}
PRIVATE = re.compile(
    r"(?<![a-z])(loggers?|doubts?|bands?|effective rows|luck|races?|raced|racing|tastes?|crowd|guests?|strangers?"
    r"|dials?|slopes|wild|gates?|jackpots?|bets?|stakes?|winnings|alarms?|worlds?|traps?|workshops?|games?)"
    r"(?![a-z])",
    re.IGNORECASE,
)
# Keys and their values, columns, attributes, and the names of arrays in saved files; and two other uses
RELEASED = re.compile(
    r"""world_seed|tuning=race|"race"|tuning: race|; race is|[."`]doubts\b|def doubts|doubts: The|"band"|[`,]band[`,]"""
    r"""|"(crowd|gate|dials|winnings)":|get_logger|business game"""
)


def test_each_standard_term_is_in_the_page_that_explains_it():
    for page, terms in EXPLAINED_IN.items():
        text = " ".join((DOCS / page).read_text(encoding="utf-8").lower().split())
        assert [term for term in terms.split("; ") if term not in text] == [], page


@pytest.mark.parametrize(
    "pattern",
    ["README.md", "docs/**/*.md", "docs/*.ipynb", "conf/**/*.yaml", "semigraph_cli/**/*.py", "semigraph_cli/**/*.html"],
)
def test_no_private_term_is_used_outside_released_names(pattern):
    found = {file.name: PRIVATE.findall(RELEASED.sub("", file.read_text("utf-8"))) for file in ROOT.glob(pattern)}
    assert found
    assert {name: terms for name, terms in found.items() if terms} == {}


def test_the_reference_has_every_key():
    tables = runpy.run_path(str(DOCS / "key_tables.py"))["key_tables"]()
    listed = set(re.findall(r"^\| `([\w.]+)` \|", tables, re.MULTILINE))
    keys = {key.rpartition(".")[2] if key.startswith("env.read.") else key for key in known_keys()}
    groups = {"env", "algo", "grid", "experiment", "cluster"}
    assert {key for key in keys - listed - groups if not key.startswith("hydra.")} == {"env.kind"}


def test_the_reference_has_every_exported_name():
    listed = re.findall(r"^::: semigraph_cli\.(\w+)", (DOCS / "reference/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sg.__all__
