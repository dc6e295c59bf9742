"""One run: the protocol, its files, and what it prints."""

import os
import pty
import subprocess
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import COMMAND, FEW, POLICIES, SMALL, by_hand, manifest, mostly_slow, rounds_of, table

import semigraph_cli as sg
from semigraph_cli.config.schemas import SyntheticConfig
from semigraph_cli.envs.base import EVALUATION, TUNING, stream_seeds
from semigraph_cli.envs.synthetic import Synthetic
from semigraph_cli.policies.plain.semigraphts import SemiGraphTS as InNumpy

HERE = "hydra.run.dir=run"


@pytest.mark.figures
def test_the_files_hold_what_the_protocol_gives_by_hand(cli):
    printed = cli("run", *SMALL, "T=650", "seed=7", "figures=true", HERE).out
    regret, tuning, summary = (table(f"run/{name}.csv") for name in ("regret", "tuning", "summary"))
    assert ",".join(regret) == "env,algo,seed,t,regret,reward,random_regret,random_reward"
    assert ",".join(tuning) == "v,lam,regret,selected,seed,rounds,failed"
    assert ",".join(summary) == (
        "env,algo,v,lam,seeds,T,regret_ratio,regret_ratio_ci,reward_ratio,reward_ratio_ci,us_per_round"
    )
    marks, ratios, chosen = np.array([100, 200, 300, 400, 500, 600, 650]), [], []
    for seed in (7, 8):
        trials, own = [by_hand(TUNING, seed, 200, v=v, lam=1.0)[-1, 0] for v in (0.1, 1.0)], tuning["seed"] == seed
        np.testing.assert_allclose(tuning["regret"][own], trials)
        assert tuning["selected"][own].tolist() == [trial == min(trials) for trial in trials]
        chosen.append(v := [0.1, 1.0][np.argmin(trials)])
        totals, rows = by_hand(EVALUATION, seed, 650, v=v, lam=1.0), regret[regret["seed"] == seed]
        assert rows["t"].tolist() == marks.tolist()
        np.testing.assert_allclose(rows.iloc[:, 4:], totals[marks - 1])
        ratios.append(totals[-1, 0] / totals[-1, 2])
    row, v = summary.iloc[0], chosen[0]
    assert (row["v"], row["lam"], row["seeds"], row["T"]) == (v, 1, 2, 650)
    assert row["regret_ratio"] == pytest.approx(np.mean(ratios))
    assert row["regret_ratio_ci"] == pytest.approx(12.7062047 * np.std(ratios, ddof=1) / np.sqrt(2))
    assert np.isnan(row["reward_ratio"])
    for part in (f"v={v:g}, λ=1", f"{row['regret_ratio']:.3f} (95% CI ", "edge of grid.v", "Output: run"):
        assert part in printed

    for name in ("regret", "tuning"):
        assert Path(f"run/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"run/{name}.pdf").read_bytes().startswith(b"%PDF")
    record = manifest("run")
    assert (record["format"], record["status"], record["config"]["T"]) == (9, "finished", 650)
    assert record["versions"]["numpy"] == np.__version__


def test_no_two_streams_share_a_seed():
    seeds = [each for seed in range(50) for phase in (TUNING, EVALUATION) for each in stream_seeds(seed, phase)]
    assert len(set(seeds)) == 200


@pytest.mark.parametrize("algo", mostly_slow([*FEW, "gts", "dyclu", "club"]))
def test_the_number_of_threads_changes_nothing(cli, algo):
    for jobs in (1, 2):
        cli("run", *SMALL, f"algo={algo}", f"jobs={jobs}", "cache_dir=null", f"hydra.run.dir={jobs}")
        assert manifest(str(jobs))["threads"] == jobs
    assert Path("1/regret.csv").read_bytes() == Path("2/regret.csv").read_bytes()


@pytest.mark.parametrize(
    ("overrides", "points"),
    [(["algo=random"], 0), (["algo.v=0.1", "algo.lam=2"], 0), (["algo.v=0.1"], 3), (["algo.v=theory"], 3), ([], 6)],
)
def test_only_what_an_algorithm_has_and_is_not_pinned_is_tuned(cli, overrides, points):
    cli("run", *SMALL, "grid.lam=[1,2,3]", *overrides, HERE)
    assert manifest("run")["units"]["computed"] == 2 * points + 2
    assert table("run/tuning.csv")["regret"].count() == 2 * points


def test_random_choice_has_a_ratio_of_one(cli):
    cli("run", "algo=random", "T=20000", "figures=false", HERE)
    assert table("run/summary.csv")["regret_ratio"][0] == pytest.approx(1, abs=0.01)


def test_diagnostics_are_the_papers_quantities(cli):
    cli("run", "algo.v=0.1", "algo.lam=1", "T=400", "seeds=1", "diagnostics=true", "figures=false", HERE)
    env, (rounds_seed, policy_seed) = Synthetic(SyntheticConfig()), stream_seeds(0, EVALUATION)
    policy = sg.SemiGraphTS(env.graph, 40, seed=policy_seed)
    formula = InNumpy(env.graph.networkx, 40, v=0.1, lam=1.0, seed=0)
    sums = np.zeros((30, 4))
    for user, contexts, rewards, means in rounds_of(env, rounds_seed, 400):
        arm, probs = choice = policy.choose(user, contexts)
        centred, matrices = contexts[arm] - probs @ contexts, (formula.precision(user), formula.B[user])
        sums[user] += [1, means.max() - means[arm], *(np.sqrt(centred @ np.linalg.solve(M, centred)) for M in matrices)]
        policy.update(user, contexts, choice, rewards[arm])
        formula.update(user, contexts, choice, rewards[arm])
    users = table("run/users.csv")
    np.testing.assert_allclose(users[["visits", "regret"]], sums[:, :2])
    np.testing.assert_allclose(users["psi"], sums[:, 2] / sums[:, 3])
    np.testing.assert_allclose(
        users["delta_norm"], np.linalg.norm(plain.laplacian(env.graph.networkx) @ env.parameters.truth, axis=1)
    )


@pytest.mark.parametrize(("baseline", "low", "high"), [("none", 0, 0.2), ("against", 0.8, 1)])
def test_adaptives_weight_tells_whether_the_baseline_confounds(cli, baseline, low, high):
    printed = cli("run", "algo=adaptive", f"env.baseline={baseline}", "T=20000", "seeds=1", "figures=false", HERE).out
    assert low < table("run/weight.csv")["robust_weight"][-50:].mean() < high
    assert "robust weight" in printed


@pytest.mark.slow
def test_a_terminal_gets_a_bar_and_a_log_gets_lines(cli, tmp_path):
    log = cli("run", *SMALL).err
    assert log.splitlines()[0] == "tuning (seeds 0 to 1): 800 rounds"
    assert "\x1b" not in log
    reader, writer = pty.openpty()
    command, environment = [*COMMAND, "run", *SMALL, "cache_dir=null"], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stderr=writer, env=environment):
        os.close(writer)
        shown = b""
        try:
            while chunk := os.read(reader, 4096):
                shown += chunk
        except OSError:  # how Linux ends a terminal
            pass
    os.close(reader)
    assert b"\x1b[" in shown
    assert b"left" in shown


def test_help_lists_the_groups_and_examples(cli):
    assert "--config-path" in cli("run", "--hydra-help").out
    for text in (cli("--help").out, cli("run", "--help").out):
        assert all(word in text for word in ["synthetic_stationary", "paper", "fig1", "semigraph run -m", *POLICIES])


BAD = {
    "algo.lam=0": "algo.lam=0",
    "algo.lam=-1": "above 0",
    "algo.v=.nan": "algo.v",
    "algo.v=fast": "algo.v",
    "T=0": "T=0",
    "tuning=fast": "one of paper, race",
    "retune=2": "true or false",
    "env.rewire=-1": "null, empty, or a seed",
    "env.shuffle=true": "null, or a seed",
    "env.repeats=false": "not a key of this env",
    "env.rewire=true": "null, empty, or a seed",
    "env.rewire=1 env.edge_prob=1": "it is complete",
    "T=1.5": "whole number",
    "seeds=0": "seeds=0",
    "jobs=0": "jobs=0",
    "env.dim=41": "not a multiple of env.n_arms",
    "env.flip=2": "env.flip",
    "env.baseline=tide": "one of best_arm",
    "env.gama=1": "Did you mean env.gamma?",
    "+env.gama=1": "Did you mean env.gamma?",
    "env.scale=max": "not a key of this env",
    "env.graph=absent.csv": "env.graph=absent.csv",
    "env.read.graph.columns=[1,false]": "names, or positions from 1",
    "env=custom": "needs env.interactions",
    "grid.v=[]": "grid.v",
    "grid.lam=[1,0]": "grid.lam=0",
    "algo=colin algo.max_gib=abc": "algo.max_gib=abc: it must be a number",
    "algo=best": "Choose from acts, adaptive",
    "algo=lints_ind algo.v=theory": "algo.v=theory is for",
    "+algo.alpha=1": "unknown key algo.alpha",
    "T=1,2": "Add -m",
    "T": "key=value",
    "-m algo.lam=1,0": "algo.lam=0",
    "-m algo=semigraphts,best": "Choose from",
    "env.n_users=100000000": "Lower env.n_users",
    "env.dim=200000": "Lower env.dim",
    "T=1000000000000 log_every=1": "raise log_every",
}


@pytest.mark.parametrize("overrides", BAD)
def test_a_bad_value_gets_one_line_before_any_work(cli, overrides):
    (message,) = cli("run", *overrides.split(), code=2).err.splitlines()
    assert BAD[overrides] in message
    assert not list(Path().rglob("*.csv"))
