"""Users' own algorithms and environments, when they work and when they don't."""

import os
import random
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, manifest, separately, table

RUN = ["run", "--config-dir", "conf", *SMALL]
POLICY = """
class Policy:
    def __init__(self, graph, dim, *, seed):
        self.t = 0

    def choose(self, user, contexts):
        self.t += 1
        return {arm} if self.t == 17 else 0

    def update(self, user, contexts, choice, reward):
        {update}
"""
ENVIRONMENT = """
import networkx as nx
import numpy as np

class Environment:
    graph, dim, n_arms = nx.path_graph(2), 1, 2

    def rounds(self, seed):
        users, contexts, rewards = np.zeros(50, int), np.ones((50, 2, 1)), np.ones((50, 2))
        for batch in range(100):
            if batch == 2:
                {fault}
            yield users, contexts, rewards, np.ones((50, 2))
"""


def test_a_failed_job_is_named_and_the_others_are_reported(cli, plug):
    plug(POLICY.format(arm="1 / 0", update="pass"))
    result = cli(*RUN, "-m", "algo=mine,lints_ind", "hydra.sweep.dir=sweep", code=1)
    for part in ("algo=mine failed in round 17, in choose", 'mine.py", line 8', "ZeroDivisionError", "1 job(s)"):
        assert part in result.err
    assert "semigraph_cli" not in result.err
    assert table("sweep/summary.csv")["algo"].tolist() == ["lints_ind"]
    assert "ZeroDivisionError" in Path("sweep/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("arm", ["10", "-1", "0.5", "None", "True"])
def test_an_invalid_arm_is_reported_with_its_round(cli, plug, arm):
    plug(POLICY.format(arm=arm, update="pass"))
    assert "invalid arm in round 17" in cli(*RUN, "algo=mine", code=1).err


@pytest.mark.parametrize("probs", ["np.arange(10)", "[0.5, 0.5]", "np.eye(10)[0]", "'even'"])
def test_invalid_probabilities_are_reported_with_their_round(cli, plug, probs):
    plug(
        "import numpy as np\nfrom semigraph_cli import Choice" + POLICY.format(arm=f"Choice(1, {probs})", update="pass")
    )
    assert "in round 17" in cli(*RUN, "algo=mine", code=1).err


@pytest.mark.parametrize("draw", ["np.random.randint(2)", "int(np.random.randn() > 0)", "random.randrange(2)"])
def test_draws_from_the_global_generators_repeat_and_leave_the_callers_alone(cli, plug, draw):
    policy = POLICY.format(arm=0, update="pass").replace("else 0", f"else {draw}")
    environment = ENVIRONMENT.format(fault="pass").replace(
        "rewards, np.ones((50, 2))", "rewards, np.random.rand(50, 2)"
    )
    plug(f"import random{environment}{policy}")
    plug(f"import random{environment}{policy}", "env", "mine.Environment")
    state = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    cli(*RUN, "-m", "env=mine", "algo=mine,mine,random", "cache_dir=null", "hydra.sweep.dir=sweep")
    assert (random.getstate(), np.random.get_state()[1].tolist()) == state  # noqa: NPY002
    first, again, other = (table(f"sweep/{job}/regret.csv") for job in range(3))
    assert first.equals(again)
    assert first["random_regret"].equals(other["random_regret"])
    assert first["regret"].is_unique  # the seeds differ


def test_a_plug_in_gets_one_reward_and_cannot_spoil_the_rounds(cli, plug):
    plug(POLICY.format(arm=0, update="assert type(reward) is float and contexts.base is None; contexts[:] = 9"))
    cli(*RUN, "-m", "algo=mine,random", "hydra.sweep.dir=sweep")
    assert table("sweep/0/regret.csv")["random_regret"].equals(table("sweep/1/regret.csv")["random_regret"])


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("", "absent.Policy", "Put absent.py in the working folder"),
        ("", "mine.Policy", "has no class Policy"),
        ("", "Policy", "the form module.Class"),
        ("import absent", "mine.Policy", "No module named 'absent'"),
        ("class Policy: pass", "mine.Policy", "no `choose` method"),
        (POLICY.format(arm=0, update="pass").replace("seed", "seed, rate"), "mine.Policy", "'rate'"),
    ],
)
def test_a_plug_in_that_cannot_start_is_refused_before_any_work(cli, plug, source, target, message):
    plug(source, target=target)
    assert message in cli(*RUN, "algo=mine", code=2).err


@pytest.mark.slow
def test_an_edit_to_a_plug_in_or_to_what_it_imports_is_never_missed(plug, tmp_path):
    def run(arm, helper):
        plug("from helper import ARM\n" + POLICY.format(arm=0, update="pass").replace("else 0", f"else ARM + {arm}"))
        (tmp_path / "helper.py").write_text(f"ARM = {helper}")
        for name in ("mine.py", "helper.py"):
            os.utime(tmp_path / name, (1e9, 1e9))
        printed = separately(*RUN, "algo=mine", "hydra.run.dir=run", cwd=tmp_path).stdout
        return "2 computed" in printed, table(tmp_path / "run/summary.csv")["regret_ratio"][0]

    first, edited, imported, back = run(0, 0), run(1, 0), run(1, 1), run(0, 0)
    assert [computed for computed, _ in (first, edited, imported, back)] == [True, True, True, False]
    assert len({first[1], edited[1], imported[1]}) == 3
    assert back[1] == first[1]


def test_a_library_counts_by_its_version_even_if_it_was_installed_after_the_first_run(cli, plug, tmp_path, monkeypatch):
    def computed():
        cli(*RUN, "algo=mine", "hydra.run.dir=run")
        return manifest("run")["units"]["computed"]

    source = POLICY.format(arm=0, update="pass")
    plug("import numpy" + source)
    assert computed() == 2

    record = tmp_path / "site-packages" / "late_library.dist-info"
    record.mkdir(parents=True)
    (record.parent / "late_library.py").touch()
    (record / "top_level.txt").write_text("late_library")
    monkeypatch.syspath_prepend(record.parent)
    plug("import late_library" + source)
    for version, tasks in [("1.0", 2), ("1.0", 0), ("2.0", 2)]:
        (record / "METADATA").write_text(f"Name: late_library\nVersion: {version}\n")
        assert computed() == tasks


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("rewards[3] = np.nan", "rewards must be finite"),
        ("contexts = contexts[:, :1]", "contexts must have shape (50, 2, 1)"),
        ("users[0] = 2", "integers from 0 to 1"),
        ("raise KeyError('lost')", "failed in the batch from round 101"),
        ("return", "has only 100 rounds"),
    ],
)
def test_a_faulty_environment_never_reaches_a_csv(cli, plug, fault, message):
    plug(ENVIRONMENT.format(fault=fault), "env", "mine.Environment")
    assert message in cli(*RUN, "env=mine", code=1).err
    assert not list(Path().rglob("*.csv"))
