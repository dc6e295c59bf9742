"""The manual's references are complete, and its links lead somewhere."""

import re

import pytest
from helpers import ROOT

import semigraph_cli as sg
from docs.key_tables import key_tables
from semigraph_cli.config.parse import known_keys

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "benchmarks/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GENERATED = ROOT / "docs/reference/keys.md"


def test_the_reference_has_every_key():
    listed = set(re.findall(r"^\| `([\w.]+)` \|", key_tables(), re.MULTILINE))
    keys = {key.rpartition(".")[2] if key.startswith("env.read.") else key for key in known_keys()}
    groups = {"env", "algo", "grid", "experiment", "cluster"}
    assert {key for key in keys - listed - groups if not key.startswith("hydra.")} == {"env.kind"}


def test_the_page_of_keys_is_up_to_date():
    assert GENERATED.read_text(encoding="utf-8") == key_tables(), "run `make docs`"


def test_the_reference_has_every_exported_name():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: semigraph_cli\.(?:policies\.)?(\w+)", page, re.MULTILINE)) == sg.__all__


def test_every_benchmark_is_listed():
    listed = re.findall(r"^\| `(\w+\.\w+)`", (ROOT / "benchmarks/README.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(f"{file.parent.name}.{file.stem}" for file in ROOT.glob("benchmarks/*/[!_]*.py"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
