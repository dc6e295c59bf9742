"""Imports run one way, and no package reaches into another's private parts."""

import ast
import re
import subprocess
import sys
from functools import cache

import pytest
import yaml
from helpers import POLICIES, ROOT, weighted_graph

import semigraph_cli as sg
from semigraph_cli import release
from semigraph_cli.policies import ADDITIVE, ALGORITHMS, COLUMN, FAMILIES, lints

PACKAGE = ROOT / "semigraph_cli"
# Each may import from those before it.
LAYERS = "release errors files machine stats graph config cache compiled data envs policies serving runner".split()
LAYERS += ["offpolicy", "report", "launch", "api", "cli", "__main__", "__init__"]
SOURCES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(SOURCES[module].read_bytes())))


def imported_by(module):
    """Every import of ours, those inside functions and under TYPE_CHECKING included."""
    for node in nodes(module):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("semigraph_cli") for alias in node.names), module
        elif isinstance(node, ast.ImportFrom):
            assert not (node.module or "").startswith("semigraph_cli"), module
            place = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names if node.level else ():
                yield next(
                    each
                    for each in [(*place, alias.name), (*place, alias.name, "__init__"), place, (*place, "__init__")]
                    if each in SOURCES
                )


IMPORTS = {module: set(imported_by(module)) for module in SOURCES if module[:2] != ("policies", "plain")}


def test_imports_run_one_way():
    pairs = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert len(pairs) > 200
    assert [pair for pair in pairs if LAYERS.index(pair[0][0]) < LAYERS.index(pair[1][0])] == []


@pytest.mark.parametrize(
    ("library", "home"),
    [("numba", "compiled"), ("llvmlite", "compiled"), ("hydra", "launch"), ("hydra._internal", "launch/private")],
)
def test_a_library_is_used_in_one_place(library, home):
    def uses(module):
        names = [alias.name for node in nodes(module) if isinstance(node, ast.Import) for alias in node.names]
        names += [node.module for node in nodes(module) if isinstance(node, ast.ImportFrom) and not node.level]
        return any(f"{name}.".startswith(f"{library}.") for name in names)

    assert {"/".join(module[: home.count("/") + 1]) for module in SOURCES if uses(module)} == {home}


def loaded_by(code, cwd):
    code += "; import sys; print(*sys.modules)"
    return subprocess.run([sys.executable, "-c", code], cwd=cwd, capture_output=True, text=True, check=True).stdout


def test_a_simulation_loads_nothing_for_logs_or_serving(tmp_path):
    loaded = loaded_by("from semigraph_cli.cli import main; main('run -m algo=random T=9 seeds=2'.split())", tmp_path)
    assert "semigraph_cli.report.figures" in loaded
    assert re.findall(r"semigraph_cli\.(?:serving|offpolicy|report\.logs)", loaded) == []


@pytest.mark.parametrize(
    ("name", "unwanted"), [("Results", {"numba", "hydra", "matplotlib"}), ("AutoGraphTS", {"hydra", "pandas"})]
)
@pytest.mark.slow
def test_a_name_loads_only_what_it_needs(tmp_path, name, unwanted):
    assert unwanted.isdisjoint(loaded_by(f"from semigraph_cli import {name}", tmp_path).split())


def test_a_kernel_depends_on_its_own_family_and_on_what_that_imports():
    def sources(module):
        return {path.removesuffix(".py") for path in release.sources_of([PACKAGE / f"{module}.py"])}

    of_club, of_auto = sources("policies/club"), sources("policies/auto/kernels")
    assert of_club >= {"policies/club", "policies/state", "compiled/linalg", "compiled/simd", "graph"}
    assert of_auto >= {"policies/auto/model", "policies/auto/outliers", "compiled/triangular"}
    assert not any(
        path.startswith(("policies/auto", "policies/lints", "envs/synthetic", "offpolicy")) for path in of_club
    )
    assert "policies/pooled" in sources("policies/adaptive")
    loops = sg.CLUB._kernels.play, sg.SCLUB._kernels.play
    assert loops[0]._cache.version != loops[1]._cache.version  # though they are closures of one function


def test_no_two_policies_loops_have_one_name_in_the_store():
    loops = {getattr(sg, name)._kernels.replay for name in FAMILIES} | {lints._replay_weighing}
    assert len({loop._cache.name for loop in loops}) == len(loops) > 10


def test_nothing_outside_the_policies_uses_their_private_names():
    policies = [make(weighted_graph(), 1, seed=0) for make in POLICIES.values()]
    private = {name for policy in policies for name in dir(policy) if name.startswith("_") and not name.endswith("__")}
    for module in (module for module in SOURCES if module[0] != "policies"):
        attributes = (node for node in nodes(module) if isinstance(node, ast.Attribute))
        assert {node.attr for node in attributes if getattr(node.value, "id", "") != "self"}.isdisjoint(private), module


def test_the_registry_has_each_config_with_its_class():
    targets = {
        file.stem: yaml.safe_load(file.read_bytes()).get("_target_") for file in (ROOT / "conf/algo").glob("*.yaml")
    }
    targets = {name: target or targets[name.removesuffix("_ind")] for name, target in targets.items()}
    own = {name: f"semigraph_cli.{each.policy.partition('.')[2]}" for name, each in ALGORITHMS.items() if each.policy}
    plain = {name: target for name, target in targets.items() if target.startswith("semigraph_cli.policies.plain.")}
    assert targets.keys() == ALGORITHMS.keys()
    assert targets == own | plain | {"column": COLUMN, "additive": ADDITIVE}
    assert POLICIES.keys() == own.keys()


def test_the_plain_algorithms_import_only_numpy_and_public_names():
    imports = [
        node
        for module in SOURCES.keys() - IMPORTS.keys()
        for node in nodes(module)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert {getattr(node, "module", node.names[0].name) for node in imports} == {
        "collections",
        "typing",
        "numpy",
        "semigraph_cli",
    }


def test_the_names_of_release_1_are_still_exported():
    released = "Adaptive Choice DyClu GraphTS GraphUCB LinTS Policy Random Rounds SCLUB SemiGraphTS SemiGraphTSPlus"
    assert {*released.split(), "SemiTS", "load_policy"} <= set(sg.__all__)
    assert [getattr(sg, name).__name__ for name in sg.__all__] == sg.__all__
