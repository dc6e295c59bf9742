"""Imports run one way, and no package reaches into another's private parts."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from helpers import POLICIES, ROOT, weighted_graph

import semigraph_cli as sg
from semigraph_cli.policies import FAMILIES, lints

PACKAGE = ROOT / "semigraph_cli"
# Each may import from those before it.
LAYERS = "release errors encoding files graph config compiled data evaluation envs policies serving experiment".split()
LAYERS += ["report", "launch", "api", "commands", "cli", "__main__", "__init__"]
ROOMS = ["formats", "tables", "records", "logs"]  # of data, likewise
SOURCES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def nodes(module):
    return ast.walk(ast.parse(SOURCES[module].read_bytes()))


def imported_by(module):
    """Every import of ours, those inside functions and under TYPE_CHECKING included."""
    for node in nodes(module):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("semigraph_cli") for alias in node.names), module
        elif isinstance(node, ast.ImportFrom):
            assert not (node.module or "").startswith("semigraph_cli"), module
            place = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names if node.level else ():
                yield next(each for each in [(*place, alias.name), place, (*place, "__init__")] if each in SOURCES)


IMPORTS = {module: set(imported_by(module)) for module in SOURCES}


def test_there_is_no_cycle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(SOURCES)


def test_imports_run_one_way():
    pairs = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert len(pairs) > 200
    assert [pair for pair in pairs if LAYERS.index(pair[0][0]) < LAYERS.index(pair[1][0])] == []
    assert [
        pair
        for pair in pairs
        if pair[0][:2] == ("policies", "parts") and pair[1][0] == "policies" and pair[1][1] != "parts"
    ] == []


def test_so_do_those_among_the_rooms_of_data():
    def rank(module):
        return ROOMS.index(module[1]) if len(module) > 2 else -1  # the files beside the rooms serve them all

    data = [module for module in SOURCES if module[0] == "data"]
    assert {module[1] for module in data} == {*ROOMS, "__init__", "source", "kinds", "names"}
    assert [(one, other) for one in data for other in IMPORTS[one] if other in data and rank(other) > rank(one)] == []


def test_the_readme_lists_the_folders_in_their_order():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("| Folder | Job |")[2]
    listed = re.findall(r"`([a-z/]+)/`", " ".join(row.split("|")[1] for row in table.splitlines() if row[:1] == "|"))
    folders = [layer for layer in LAYERS if (PACKAGE / layer).is_dir()]
    at = folders.index("data")
    assert listed == [*folders[:at], *(f"data/{room}" for room in ROOMS), *folders[at + 1 :]]


def test_only_compiled_imports_numba():
    def libraries(module):
        names = [alias.name for node in nodes(module) if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes(module) if isinstance(node, ast.ImportFrom) and not node.level]
        return {name.partition(".")[0] for name in names}

    assert {module[0] for module in SOURCES if libraries(module) & {"numba", "llvmlite"}} == {"compiled"}


def test_no_two_policies_loops_have_one_name_in_the_store():
    loops = {getattr(sg, name)._kernels.replay for name in FAMILIES} | {lints._replay_weighing}
    assert len({loop._cache.name for loop in loops}) == len(loops) > 10


@pytest.mark.parametrize(
    ("layer", "strangers"),
    [("envs", ["hydra", "semigraph_cli.policies.base"]), ("policies", ["hydra", "pandas"]), ("report", ["numba"])],
)
def test_a_layer_does_not_load_what_it_has_no_use_for(layer, strangers):
    modules = [".".join(("semigraph_cli", *module)) for module in SOURCES if module[0] == layer]
    code = f"import sys, {', '.join(modules)}; print([name for name in {strangers} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_nothing_outside_the_policies_uses_their_private_names():
    policies = [make(weighted_graph(), 1, seed=0) for make in POLICIES.values()]
    private = {name for policy in policies for name in dir(policy) if name.startswith("_") and not name.endswith("__")}
    for module in (module for module in SOURCES if module[0] != "policies"):
        attributes = (node for node in nodes(module) if isinstance(node, ast.Attribute))
        assert {node.attr for node in attributes if getattr(node.value, "id", "") != "self"}.isdisjoint(private), module


def test_the_policies_folder_holds_only_the_families_and_their_base():
    held = {module[1] for module in SOURCES if module[0] == "policies"}
    assert held == {*FAMILIES.values(), "base", "parts", "__init__"}


def test_the_names_of_release_1_are_still_exported():
    released = "Adaptive Choice DyClu GraphTS GraphUCB LinTS Policy Random Rounds SCLUB SemiGraphTS SemiGraphTSPlus"
    assert {*released.split(), "SemiTS", "load_policy"} <= set(sg.__all__)
    assert [getattr(sg, name).__name__ for name in sg.__all__] == sg.__all__
