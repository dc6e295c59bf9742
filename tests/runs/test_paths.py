"""Paths and other text are taken as they are typed."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SMALL, manifest, regret_files, table
from hypothesis import given
from hypothesis import strategies as st

import semigraph_cli as sg
from benchmarks.common.jobs import composed
from semigraph_cli.config.parse import parse_run
from semigraph_cli.launch.overrides import as_typed, literal

NAMES = ["données.csv", "好友.csv", "a (1).csv", "a(1).csv", "it's.csv", "a,b.csv", "[x].csv", "007", "true", "k=v.csv"]
NAMES += ["#1.csv", r"back\\slash.csv", "${home}.csv", "~backup.csv", " space.csv", "100%.csv"]


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.mark.parametrize("name", [*NAMES, "~/friends.csv"])
def test_a_file_is_found_by_its_name(cli, home, name):
    Path(name.replace("~/", f"{home}/")).touch()
    assert parse_run(composed([as_typed(f"env.graph={name}")]), {}).env.graph == name


def test_such_names_can_be_swept_and_quoting_twice_still_works(cli, home):
    names = ["好友.csv", "a (1).csv", "~/données.csv"]
    for number, name in enumerate(names):
        Path(name.replace("~/", f"{home}/")).write_text(f"user,friend\nann,bo{number}\n")
    for swept in (",".join(names), ",".join(f"'{name}'" for name in names)):
        cli("run", "-m", *SMALL, "algo=random", f"env.graph={swept}", "hydra.sweep.dir=sweep")
        assert table("sweep/summary.csv")["env.graph"].tolist() == names
    assert "env.graph=é (2).csv: it must be a file" in cli("run", "env.graph=é (2).csv", code=2).err


@pytest.mark.parametrize("name", ["résultats (1)", "a,b", "007", "out(1)", r"a\b"])
def test_an_output_folder_has_the_name_that_was_typed(cli, name):
    cli("run", *SMALL, "algo=random", f"hydra.run.dir={name}")
    assert Path(name, "regret.csv").exists()


@pytest.mark.parametrize("quote", ["", "'"])
@pytest.mark.slow
def test_a_tilde_is_the_home_folder_everywhere(cli, home, quote):
    place = f"{quote}~/{{}}{quote}".format
    cli("run", *SMALL, "algo=random", f"hydra.run.dir={place('run')}", f"cache_dir={place('cache')}")
    cli("run", "-m", *SMALL, "algo=random", "seed=1,2", f"hydra.sweep.dir={place('sweep')}", "cache_dir=null")
    cli("graph-test", "T=50", "seeds=1", "cache_dir=null", "-o", "~/test")
    cli("report", "~/run", "~/sweep", "-o", "~/report")
    cli("bench", "algo=lints_ind", "n_users=5", "dim=[]", "n_arms=[]", f"out={place('bench')}")
    sg.LinTS(np.zeros((1, 1)), 2).save("~/policy.npz")
    assert sg.load_policy("~/policy.npz").dim == 2
    assert {path.name for path in home.iterdir()} >= {"run", "cache", "sweep", "test", "report", "bench", "policy.npz"}
    assert len(regret_files(home / "sweep")) == 2
    assert not Path("~").exists()


@pytest.mark.slow
def test_a_tilde_in_a_config_file_and_a_folder_that_is_really_called_so(cli, home):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text("# @package _global_\nhydra: {run: {dir: ~/res}}\n")
    cli("run", "--config-dir", "conf", "experiment=mine", *SMALL, "algo=random")
    assert (home / "res/regret.csv").exists()
    printed = cli("run", *SMALL, f"hydra.run.dir={Path.cwd()}/~/res").out
    assert f"{table(Path.cwd() / '~/res/summary.csv')['regret_ratio'][0]:.3f} (95% CI" in printed
    assert "random on" not in printed


@given(st.text(st.sampled_from("a é\\'\"${}(),[]=~#:1"), min_size=1))
def test_any_text_survives_quoting(text):
    assert composed([f"algo.name={literal(text)}"])["algo"]["name"] == text


@pytest.mark.parametrize(
    ("word", "value"),
    [("mon modèle", "mon modèle"), ("Bob's", "Bob's"), ("[item,énergie,2]", ["item", "énergie", 2]), ("1e3", 1000.0)],
)
def test_other_text_needs_no_second_quotes_either(word, value):
    assert composed([as_typed(f"+x={word}")])["x"] == value


@pytest.mark.parametrize("word", ["T=range(1,", "grid.v=[0.1,1", "algo=a,b", r"env.graph=a\,b", "env.graph=null", "~x"])
def test_what_hydra_understands_or_should_refuse_is_left_alone(word):
    assert as_typed(word) == word


def test_a_copy_of_the_configs_runs(cli):
    shutil.copytree(ROOT / "conf", "mine")
    cli("run", "--config-path", "mine", *SMALL, "algo=random", "hydra.run.dir=run")
    assert manifest("run")["algo"] == "random"


def test_it_works_without_a_home_folder(tmp_path):
    """As in a container whose user id is not in /etc/passwd."""
    code = """import os, pwd
for name in ("HOME", "XDG_CACHE_HOME", "SEMIGRAPH_CACHE_DIR", "NUMBA_CACHE_DIR"):
    os.environ.pop(name, None)
pwd.getpwuid = {}.__getitem__
import networkx, semigraph_cli
print(semigraph_cli.Random(networkx.empty_graph(1), 1).choose(0, [[1.0]]).arm)"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, list(tmp_path.iterdir())) == ("0\n", []), done.stderr
