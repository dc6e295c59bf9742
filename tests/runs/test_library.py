"""`run`, `graph_test` and `load_results`, in a script and in a notebook."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import hydra
import nbformat
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, ROOT, SMALL, manifest, regret_files, table
from nbclient import NotebookClient

import semigraph_cli as sg

FILES = {"graph": "friends", "interactions": "plays", "items": "features"}
SOURCE = """
class Policy:
    def __init__(self, graph, dim, *, seed, arm={arm}):
        self.arm = arm

    def choose(self, user, contexts):
        return self.arm

    def update(self, user, contexts, choice, reward):
        pass
"""
pytestmark = pytest.mark.usefixtures("cli")  # for its empty working folder


def fixed(arm):
    """A class with no file behind it, as a notebook's cell makes one."""
    exec(SOURCE.format(arm=arm), names := {"__name__": "__main__"})
    return names["Policy"]


def frames():
    return {kind: table(EXAMPLE / f"{name}.csv") for kind, name in FILES.items()}


def test_run_gives_the_commands_files_and_their_rows(cli):
    words = ["algo=semigraphts,semits_ind", "env.gamma=0,5", *SMALL, "cache_dir=null"]
    cli("run", "-m", *words, "hydra.sweep.dir=command")
    results = sg.run(*words)
    assert regret_files(results.folder) == regret_files("command")
    assert (results.folder / "report.html").exists()
    rows = results.regret.query("algo == 'semits_ind' and `env.gamma` == 5").drop(columns="env.gamma")
    assert rows.reset_index(drop=True).equals(table("command/3/regret.csv"))
    chosen = results.tuning.query("selected and seed == 0")[["algo", "env.gamma", "v"]]
    assert chosen.to_numpy().tolist() == results.summary[["algo", "env.gamma", "v"]].to_numpy().tolist()
    loaded = sg.load_results(str(results.folder))
    assert all(getattr(loaded, name).equals(getattr(results, name)) for name in ("summary", "regret", "tuning"))


def test_one_runs_tables_are_its_files(capsys):
    results = sg.run(*SMALL, out="run", quiet=True)
    assert capsys.readouterr() == ("", "")
    assert results.folder == Path("run").absolute()
    for name in ("summary", "regret", "tuning"):
        pd.testing.assert_frame_equal(getattr(results, name), table(f"run/{name}.csv"))


FORMS = {
    "frames": lambda graph, interactions, items: (graph, interactions, items),
    "a NetworkX graph": lambda graph, *rest: (nx.from_pandas_edgelist(graph, *graph.columns), *rest),
    "a directed graph": lambda graph, *rest: (nx.DiGraph(graph.to_numpy().tolist()), *rest),
    "ids in the index": lambda graph, plays, items: (graph, plays.set_index("user"), items.set_index("item")),
    "an index with no name": lambda *tables: (*tables[:2], tables[2].set_index("item").rename_axis(None)),
    "shuffled and filtered": lambda *tables: [each.sample(frac=1, random_state=0) for each in tables],
    "categories": lambda graph, plays, items: (graph.astype("category"), plays.astype("category"), items),
    "an index of times": lambda graph, plays, items: (graph, plays.rename_axis("time"), items),
    "paths": lambda *_: [EXAMPLE / f"{name}.csv" for name in FILES.values()],
}


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    files = [f"env.{kind}={EXAMPLE / name}.csv" for kind, name in FILES.items()]
    return sg.run("env=custom", *files, *SMALL, "cache_dir=null", out=tmp_path_factory.mktemp("files"), quiet=True)


@pytest.mark.parametrize("form", FORMS)
def test_tables_in_memory_give_what_their_files_give(from_files, form):
    sg.run(*SMALL, **dict(zip(FILES, FORMS[form](*frames().values()), strict=True)), out="memory")
    assert regret_files("memory") == regret_files(from_files.folder)


def test_tables_are_cached_by_their_content():
    def computed(**tables):
        return manifest(sg.run(*SMALL, **tables).folder)["units"]["computed"]

    tables = frames()
    assert [computed(**tables), computed(**frames())] == [6, 0]
    tables["items"].iloc[0, 1] += 1
    assert computed(**tables) == 6


@pytest.mark.parametrize("matrix", [False, True])
def test_a_graph_alone_keeps_its_weights_and_its_lonely_users(matrix):
    Path("graph.csv").write_text("user,friend,weight\n0,1,2.5\n1,2,1\n3,3,1\n")
    graph = nx.Graph([(0, 1, {"weight": 2.5}), (1, 2)])
    graph.add_node(3)
    results = sg.run(*SMALL, graph=nx.to_scipy_sparse_array(graph) if matrix else graph)
    assert manifest(results.folder)["data"]["account"]["kept"]["users"] == 4
    assert results.regret.equals(sg.run(*SMALL, "env.graph=graph.csv").regret)


def test_a_class_with_no_file_is_played_as_it_now_is(capsys):
    first, second = (sg.run(*SMALL, algos=[fixed(arm)]) for arm in (0, 1))
    assert not first.regret.equals(second.regret)
    assert "algo=Policy is not cached" in capsys.readouterr().err
    algos = [fixed(0), fixed(1), {"_target_": fixed(0), "name": "tuned é", "tune": {"arm": [1, 2]}}, sg.LinTS, "random"]
    every = sg.run(*SMALL, "algo=semigraphts", algos=algos).summary
    assert every["algo"].tolist() == ["semigraphts", "Policy", "Policy", "tuned é", "lints_ind", "random"]
    assert every["regret_ratio"].tolist()[1:3] == [each.summary["regret_ratio"][0] for each in (first, second)]
    assert every["arm"][3] in (1, 2)


@pytest.mark.slow
def test_classes_and_tables_travel_to_other_processes():
    here, there = (
        sg.run(*SMALL, f"hydra/launcher={launcher}", **frames(), algos=[fixed(1), "random"])
        for launcher in ("basic", "joblib")
    )
    assert here.regret.equals(there.regret)


@pytest.mark.parametrize("imported_before", [False, True])
def test_a_plug_in_edited_between_calls_never_meets_a_stale_result(plug, monkeypatch, imported_before):
    plug(SOURCE.format(arm=0))
    if imported_before:
        monkeypatch.syspath_prepend(os.getcwd())
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        sg.run(*SMALL, "algo=random")
        importlib.import_module("mine")
    regrets = []
    for arm in (1, 2):
        plug(SOURCE.format(arm=arm))
        results = sg.run("--config-dir", Path("conf"), "algo=mine", *SMALL)
        assert results.regret["regret"].equals(
            sg.run(*SMALL, algos=fixed(0 if imported_before else arm)).regret["regret"]
        )
        regrets.append(manifest(results.folder)["code"]["algo"]["code"])
    assert len(set(regrets) - {None}) == (0 if imported_before else 2)


def test_graph_test_takes_the_same_objects():
    results = sg.graph_test("T=2000", "seeds=2", **frames(), algo=sg.GraphTS)
    assert (results.verdict["verdict"], results.verdict["algo"]) == ("helps", "graphts")
    assert sg.load_results(results.folder).verdict == results.verdict
    assert len(results.regret[["env.rewire", "env.shuffle"]].drop_duplicates()) == 21


BAD = [
    (lambda: sg.run("T=0"), "T=0"),
    (lambda: sg.run("algo=best"), "Choose from"),
    (lambda: sg.run("--help"), "unrecognized arguments: --help"),
    (lambda: sg.run("--fast"), "unrecognized arguments: --fast"),
    (lambda: sg.run(["T=5"]), "must be strings"),
    (lambda: sg.run(algos=[sg.Random(np.zeros((1, 1)), 1)]), "not instances"),
    (lambda: sg.run(algos=[dict]), "no `choose` method"),
    (lambda: sg.run(graph=[(1, 2)]), "graph must be a NetworkX graph"),
    (lambda: sg.run(graph=nx.Graph([(1, "1")])), "written alike"),
    (lambda: sg.run("env.graph=a.csv", graph=nx.path_graph(2)), "both graph"),
    (lambda: sg.run(**frames() | {"items": frames()["items"].assign(jazz=np.inf)}), "<items>, line 2"),
    (lambda: sg.graph_test(algo=sg.LinTS), "ignores the graph"),
    (lambda: sg.load_results("absent"), "not a folder"),
    (lambda: sg.load_results("."), "no finished run"),
]


@pytest.mark.parametrize(("call", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_raises(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()


def test_a_failed_job_raises_with_the_results_of_the_others():
    class Leaves(fixed(0)):
        def choose(self, user, contexts):
            sys.exit(3)

    with pytest.raises(sg.SemigraphError, match=r"(?s)1 job\(s\) did not finish.*SystemExit: 3") as failure:
        sg.run(*SMALL, algos=[Leaves, "random"], out="sweep", quiet=True)
    assert failure.value.results.summary["algo"].tolist() == ["random"]
    with pytest.warns(UserWarning, match="Left out"):
        assert len(sg.load_results("sweep").left_out) == 1


def test_a_bad_table_in_a_sweep_raises_its_cause():
    edges = pd.DataFrame({"user": ["a", "b"], "friend": ["b", ""]})
    with pytest.raises(sg.InputError, match=r"2 job\(s\) did not finish: .*line 3: the friend is empty"):
        sg.run(*SMALL, "algo=random,semits_ind", graph=edges, quiet=True)


def test_the_caller_keeps_its_own_hydra_and_its_interpreter_as_they_were(plug):
    def state():
        return list(sys.argv), list(sys.path), sys.dont_write_bytecode, dict(os.environ), os.getcwd()

    plug(SOURCE.format(arm=0))
    Path("theirs").mkdir()
    Path("theirs/app.yaml").write_text("size: 3\n")
    sg.run(*SMALL)  # libraries set variables when first imported
    with hydra.initialize_config_dir(os.path.abspath("theirs"), version_base="1.3"):
        before = state()
        sg.run("--config-dir=conf", "algo=mine", *SMALL, algos=[fixed(0)])
        assert state() == before
        assert hydra.compose("app") == {"size": 3}


@pytest.mark.slow
def test_the_tutorial_runs_in_jupyter(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "example")
    notebook, updates = nbformat.read(ROOT / "docs/tutorial.ipynb", 4), []

    class Watching(NotebookClient):
        def process_message(self, message, *rest):
            updates.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *rest)

    Watching(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert any("<progress" in update for update in updates)
    assert "<progress" not in pages
    assert pages.count(" is best") == 2
    assert all(part in pages for part in ("<td>Greedy</td>", "Verdict: helps", "The fitted policy beats"))
    assert [output for output in outputs if output.get("name") == "stderr"] == []


def test_after_an_interrupt_the_same_call_goes_on():
    class Interrupts(fixed(0)):
        def choose(self, user, contexts):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sg.run(*SMALL, algos=["semigraphts", Interrupts], out="sweep")
    sg.run(*SMALL, algos=["semigraphts", fixed(0)], out="sweep")
    assert manifest("sweep/0")["units"] == {"computed": 0, "reused": 6}
