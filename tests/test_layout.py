"""Imports run one way, and no package reaches into another's private parts."""

import ast
import graphlib
import re
import subprocess
import sys

import pytest
from helpers import POLICIES, ROOT, weighted_graph

import semigraph_cli as sg
from semigraph_cli import release
from semigraph_cli.policies import FAMILIES, lints

PACKAGE = ROOT / "semigraph_cli"
# Each may import from those before it.
LAYERS = "release errors encoding files graph config compiled data envs policies serving experiment simulation".split()
LAYERS += ["offpolicy", "report", "launch", "api", "commands", "cli", "__main__", "__init__"]
DATA_LAYERS = ["formats", "tables", "records", "logs"]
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


def test_so_do_those_within_data():
    def rank(module):
        return (
            DATA_LAYERS.index(module[1]) if len(module) > 2 else -1
        )  # the files beside the subpackages serve them all

    data = [module for module in SOURCES if module[0] == "data"]
    assert {module[1] for module in data} == {*DATA_LAYERS, "__init__", "source", "kinds", "names"}
    assert [(one, other) for one in data for other in IMPORTS[one] if other in data and rank(other) > rank(one)] == []


def test_the_manual_lists_the_folders_in_their_order():
    table = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8").partition("| Folder | Job |")[2]
    listed = re.findall(r"`([a-z/]+)/`", " ".join(row.split("|")[1] for row in table.splitlines() if row[:1] == "|"))
    folders = [layer for layer in LAYERS if (PACKAGE / layer).is_dir()]
    at = folders.index("data")
    assert listed == [*folders[:at], *(f"data/{layer}" for layer in DATA_LAYERS), *folders[at + 1 :]]


# The modules that belong to off-policy evaluation, and the two that choose between it and simulation
FOR_LOGS = ["offpolicy", "data/logs", "report/offpolicy", "config/logs", "launch/fit"]
CHOOSERS = ["launch/pipelines", "report/kinds"]


def is_among(module, places):
    return any(module[: place.count("/") + 1] == tuple(place.split("/")) for place in places)


def test_no_shared_module_asks_whether_a_run_is_on_a_log():
    def mentions(module):
        """The names, and the values that it compares with, by which a module could tell."""
        found = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes(module)}
        for comparison in (node for node in nodes(module) if isinstance(node, ast.Compare)):
            found |= {repr(part.value) for part in ast.walk(comparison) if isinstance(part, ast.Constant)}
        telling = {"LogConfig", "LogProtocol", "OffPolicyEvaluator", "OffPolicyReport", "OFF_POLICY", "on_log"}
        return found & {*telling, "has_costs", "VALUE", "COST", "'log'", "'value'", "'cost'"}

    # config picks a schema by env.kind, data reads tables by their kind, serving is a third path, and report/metrics
    # names the metric that a manifest has.
    exempt = [*FOR_LOGS, *CHOOSERS, "config/schemas", "config/parse", "data", "serving", "report/metrics"]
    shared = [module for module in SOURCES if not is_among(module, exempt)]
    assert len(shared) > 100
    assert {module: found for module in shared if (found := mentions(module))} == {}
    assert all(mentions(tuple(chooser.split("/"))) for chooser in CHOOSERS)


def test_only_the_choosers_import_the_off_policy_pipeline():
    def importers(*places):
        return {module for module, others in IMPORTS.items() if any(is_among(other, places) for other in others)}

    assert all(is_among(module, FOR_LOGS + CHOOSERS) for module in importers("offpolicy", "report/offpolicy"))
    assert not any(is_among(module, ["offpolicy"]) for module in importers("simulation"))


def test_a_kernel_depends_on_its_own_family_and_on_what_that_imports():
    def sources(module):
        return {path.removesuffix(".py") for path in release.sources_of([PACKAGE / f"{module}.py"])}

    of_club, of_auto = sources("policies/club"), sources("policies/auto/kernels")
    assert of_club >= {"policies/club", "policies/parts/ties", "compiled/linalg", "compiled/simd", "graph"}
    assert of_auto >= {"policies/auto/model", "policies/auto/outliers", "compiled/triangular"}
    assert not any(
        path.startswith(("policies/auto", "policies/lints", "envs/synthetic", "offpolicy")) for path in of_club
    )
    assert "policies/pooled" in sources("policies/adaptive")
    loops = sg.CLUB._kernels.play, sg.SCLUB._kernels.play
    assert loops[0]._cache.version != loops[1]._cache.version  # though they are closures of one function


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
    ("layer", "unwanted"),
    [("envs", ["hydra", "semigraph_cli.policies.base"]), ("policies", ["hydra", "pandas"]), ("report", ["numba"])],
)
def test_a_layer_does_not_load_what_it_has_no_use_for(layer, unwanted):
    modules = [".".join(("semigraph_cli", *module)) for module in SOURCES if module[0] == layer]
    code = f"import sys, {', '.join(modules)}; print([name for name in {unwanted} if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_nothing_outside_the_policies_uses_their_private_names():
    policies = [make(weighted_graph(), 1, seed=0) for make in POLICIES.values()]
    private = {name for policy in policies for name in dir(policy) if name.startswith("_") and not name.endswith("__")}
    for module in (module for module in SOURCES if module[0] != "policies"):
        attributes = (node for node in nodes(module) if isinstance(node, ast.Attribute))
        assert {node.attr for node in attributes if getattr(node.value, "id", "") != "self"}.isdisjoint(private), module


def test_the_policies_folder_holds_only_the_families_and_their_base():
    held = {module[1] for module in SOURCES if module[0] == "policies"}
    assert held == {*FAMILIES.values(), "additive", "base", "parts", "__init__"}


def test_the_names_of_release_1_are_still_exported():
    released = "Adaptive Choice DyClu GraphTS GraphUCB LinTS Policy Random Rounds SCLUB SemiGraphTS SemiGraphTSPlus"
    assert {*released.split(), "SemiTS", "load_policy"} <= set(sg.__all__)
    assert [getattr(sg, name).__name__ for name in sg.__all__] == sg.__all__
