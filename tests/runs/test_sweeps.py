"""Sweeps, launchers and reports."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, Page, final_ratios, manifest, regret_files, separately, table
from hydra.types import RunMode
from omegaconf import OmegaConf
from scipy import stats

from benchmarks.common.jobs import composed
from semigraph_cli.launch.compose import opened
from semigraph_cli.launch.private import SweepLoader
from semigraph_cli.machine import cores

SWEEP = ["algo=semigraphts,semits_ind", "-m", "env.gamma=0,5", *SMALL]


@pytest.mark.figures
def test_a_sweep_ends_with_one_table_summary_and_page(cli):
    printed = cli("run", *SWEEP, "seeds=3", "hydra.sweep.dir=sweep").out
    summary, page = table("sweep/summary.csv"), Page("sweep/report.html")
    assert summary[["algo", "env.gamma"]].to_numpy().tolist() == [
        [algo, gamma] for algo in ("semigraphts", "semits_ind") for gamma in (0, 5)
    ]
    assert {file.name for file in Path("sweep").glob("*.png")} == {"by_env_gamma.png", "comparison.png"}
    best, other = sorted((final_ratios(f"sweep/{job}") for job in (1, 3)), key=np.mean)
    interval = stats.ttest_rel(other, best).confidence_interval()
    difference = f"{np.mean(interval):+.3f} [{interval.low:.3f}, {interval.high:.3f}]"
    assert difference in printed
    assert printed.count("from the best  ") == 2  # a table for each γ
    for part in (difference, "semigraph run algo=semigraphts,semits_ind -m", "world_seed: 1234", "λ=1"):
        assert part in page.text
    assert page.addresses
    assert all(address.startswith(("data:", "#")) for address in page.addresses)

    written = Path("sweep/summary.csv").read_bytes()
    Path("sweep/summary.csv").unlink()
    shutil.rmtree("outputs/.cache")
    assert difference in cli("report", "sweep").out
    assert Path("sweep/summary.csv").read_bytes() == written


def test_a_sweep_may_repeat_a_job(cli):
    assert "2 computed, 2 reused" in cli("run", "-m", *SMALL, "algo=random,random").out


@pytest.mark.parametrize("size", [-1, 2])
def test_any_size_of_batch_runs_every_job(cli, size):
    cli("run", "-m", *SMALL, "algo=random", "seed=0,2,4", f"hydra.sweeper.max_batch_size={size}", "hydra.sweep.dir=s")
    assert sorted(regret_files("s")) == [f"{job}/regret.csv" for job in range(3)]


def test_a_report_keeps_different_settings_apart(cli):
    runs = {"a": [], "again": [], "b": ["env.noise=0.5"], "c": ["T=300"], "d": ["algo.draws=10"]}
    for name, overrides in runs.items():
        cli("run", *SMALL, *overrides, f"hydra.run.dir={name}")
    printed = cli("report", *runs, "-o", "report").out
    summary = table("report/summary.csv")
    assert summary["regret_ratio"].tolist() == pytest.approx([final_ratios(name).mean() for name in runs])
    assert len(re.findall(r"SemiGraphTS \(draws=\d+\) +v=", printed)) == 4  # the repeat is shown once
    assert all(label in printed for label in ("noise=0.5, T=600", "noise=0.1, T=300", "draws=10)"))


def test_a_report_names_what_is_not_whole_and_leaves_it_out(cli):
    cli("run", *SMALL, "hydra.run.dir=runs/whole")
    changes = {"running": {"status": "running"}, "failed": {"status": "failed", "error": "it broke"}}
    for name, change in (changes | {"newer": {"format": 99}, "cut": {}, "garbled": {}}).items():
        shutil.copytree("runs/whole", f"runs/{name}")
        Path(f"runs/{name}/manifest.json").write_text(json.dumps(manifest("runs/whole") | change))
    Path("runs/cut/regret.csv").write_text("env,algo\n")
    Path("runs/garbled/manifest.json").write_text("{")
    warnings = cli("report", "runs", "-o", "report").err
    reasons = ["running: unfinished", "failed: it broke", "newer: it has format 99", "cut: regret.csv", "garbled: mani"]
    assert all(reason in warnings and reason in Page("report/report.html").text for reason in reasons)
    assert len(table("report/summary.csv")) == 1
    assert "no finished run" in cli("report", "runs/cut", code=2).err
    assert "would overwrite" in cli("report", "runs", "-o", "runs/whole", code=2).err


@pytest.mark.figures
def test_users_text_stays_text(cli):
    name = "=<script>$x_{$ [red]"
    Path("friends.csv").write_text("user,friend\n@ann,=1+1\n")
    overrides = [f"algo.name='{name}'", "env.graph=friends.csv", "diagnostics=true", "hydra.sweep.dir=sweep"]
    assert name in cli("run", "-m", *SMALL, *overrides, "figures=true").out
    page = Page("sweep/report.html")
    assert name in page.text
    assert "script" not in page.tags
    assert table("sweep/summary.csv")["algo"][0] == table("sweep/0/regret.csv")["algo"][0] == f"'{name}"
    assert set(table("sweep/0/users.csv")["user"]) == {"'@ann", "'=1+1"}


@pytest.mark.slow
def test_every_launcher_gives_the_same_results_and_a_report(tmp_path):
    results = []
    for launcher in ("basic", "joblib", "submitit_local"):
        folder = tmp_path / launcher
        overrides = [f"hydra/launcher={launcher}", f"hydra.sweep.dir={launcher}", "cache_dir=null"]
        separately("run", "-m", "env.gamma=0,5", *SMALL, *overrides, cwd=tmp_path)
        assert len(table(folder / "summary.csv")) == 2
        assert "SemiGraphTS" in Page(folder / "report.html").text
        assert manifest(folder / "0")["threads"] <= (cores() if launcher == "basic" else max(1, cores() // 2))
        results.append(regret_files(folder))
    assert len(results[0]) == 2
    assert results[0] == results[1] == results[2]


def test_the_slurm_preset_selects_its_launcher(cli):
    assert "SlurmLauncher" in cli("run", "cluster=slurm", "--cfg", "hydra").out


@pytest.mark.parametrize("name", ["none", "sine", "jumps", "context", "against", "wave", "spread"])
def test_a_stress_environment_changes_only_the_baseline(name):
    assert composed([f"env=stress/{name}"])["env"] == composed([])["env"] | {"baseline": name}


@pytest.mark.figures
def test_the_page_opens_with_its_figure_and_then_says_who_cannot_be_told_from_the_best(cli):
    sweep = ["algo=semigraphts,lints_ind", "algo.draws=999,1000", "T=1500", "seeds=3", "hydra.sweep.dir=sweep"]
    printed = cli("run", "-m", *SMALL, *sweep).out
    names = [f"{algo} (draws={draws})" for algo in ("SemiGraphTS", "LinTS-Ind") for draws in (999, 1000)]
    results = {name: final_ratios(f"sweep/{job}") for job, name in enumerate(names)}
    best = min(names, key=lambda name: results[name].mean())
    close = [name for name in names if name != best and stats.ttest_rel(results[name], results[best]).pvalue > 0.05]
    assert 0 < len(close) < 3
    html = Path("sweep/report.html").read_text(encoding="utf-8")
    for text in (printed, html):
        told = re.search(rf"{re.escape(best)} has the best mean, .*?\d\)\. (.*) cannot be told apart from it", text)
        assert re.split(", | and ", told[1]) == close
        assert "is best" not in text
    assert html.index("<img") < html.index("has the best mean") < html.index("<table") < html.rindex("<img")


@pytest.mark.parametrize(
    ("reference", "other"), [("null", "Random against it"), ("random", "SemiGraphTS against Random")]
)
def test_one_seed_claims_no_test(cli, reference, other):
    printed = cli("run", "-m", *SMALL, "algo=semigraphts,random", "seeds=1", f"report.reference={reference}").out
    assert f"Too few seeds are shared to test {other}" in printed
    assert not re.search("significant|told apart|is best|t test|95%", printed)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("experiment=fig2_gamma,fig2_flip algo=lints_ind", "experiment cannot be swept here"),
        ("algo=lints_ind,random env.gamma=0,5 hydra.sweep.subdir=${env.gamma}", "would write to one folder"),
        ("algo=lints_ind,random hydra.sweep.subdir=${hydra:runtime.choices.env}", "would write to one folder"),
        ("hydra/sweeper=optuna algo.v=choice(1,2) hydra.sweep.subdir=trial", "would write to one folder"),
        ("algo=random seed=0,1 report.pool=[seed]", "Step `seed` by `seeds`"),
    ],
)
def test_a_sweep_that_would_mislead_is_refused_before_any_job(cli, words, message):
    assert message in cli("run", "-m", *SMALL, *words.split(), code=2).err
    assert not Path("outputs").exists()


@pytest.mark.parametrize("subdir", ["${env.gamma}_${hydra.job.num}", "${hydra:runtime.choices.algo}/${env.gamma}"])
@pytest.mark.slow
def test_jobs_may_have_any_folders_that_differ(cli, subdir):
    cli("run", *SWEEP, "report.formats=[png]", f"hydra.sweep.subdir={subdir}", "hydra.sweep.dir=sweep")
    assert len(regret_files("sweep")) == 4


def test_a_reused_folder_keeps_the_results_that_are_not_given_again(cli):
    first = ["run", "-m", *SMALL, "algo=random", "env.gamma=0,5,7", "report.formats=[png]", "hydra.sweep.dir=sweep"]
    cli(*first)
    Path("sweep/2/notes.txt").write_text("mine")
    before, summary = regret_files("sweep"), Path("sweep/summary.csv").read_bytes()
    assert "now in" not in cli(*first, "cache_dir=null").err + cli(*first, "env.gamma=7,5,0,1").err + cli(*first).out
    assert regret_files("sweep/.earlier/1") != before  # the sweep with γ = 1
    Path("sweep/by_env_gamma.png").touch()
    assert "are now in sweep/.earlier/2" in cli(*first, "env.gamma=5", "env.flip=0,0.2").err
    assert regret_files("sweep/.earlier/2") == before
    assert Path("sweep/.earlier/2/summary.csv").read_bytes() == summary
    assert Path("sweep/.earlier/2/by_env_gamma.png").exists()
    assert Path("sweep/2/notes.txt").read_text() == "mine"
    for folder, runs in [("sweep", 2), ("sweep/.earlier/2", 3)]:
        assert cli("report", folder).err == ""
        assert len(table(f"{folder}/summary.csv")) == runs


def test_a_run_that_stands_in_a_sweeps_folder_is_moved_only_if_a_job_needs_its_place(cli):
    sweep = ["run", "-m", *SMALL, "algo=random", "report.formats=[png]", "hydra.sweep.dir=sweep"]
    cli(*sweep)
    for name in ("1", "mine"):
        cli("run", *SMALL, f"hydra.run.dir=sweep/{name}")
    cli(*sweep, "env.gamma=5,6")
    assert [manifest(f"sweep/{name}")["algo"] for name in ("1", "mine", ".earlier/1/1")] == [
        "random",
        *["semigraphts"] * 2,
    ]


@pytest.mark.parametrize("command", ["run hydra.run.dir=here", "graph-test -o here"])
@pytest.mark.slow
def test_so_does_the_folder_of_a_run_or_a_graph_test(cli, command):
    words = [*command.split(), "algo=semigraphts", "algo.v=0.1", "algo.lam=1", "T=100", "seeds=2", "figures=false"]
    cli(*words)
    before = regret_files("here")
    cli(*words)
    assert regret_files("here") == before
    cli(*words, "env.noise=1")
    assert regret_files("here/.earlier/1") == before
    assert cli("report", "here/.earlier/1").err == ""


def test_a_swept_path_shows_as_its_file_name_with_the_folders_that_tell_it_apart(cli):
    paths = ["deep/old/friends.csv", "deep/new/friends.csv", "deep/new/others.csv"]
    for number, path in enumerate(paths):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(f"user,friend\nann,bo\nbo,cy{number}\n")
    printed = cli("run", "-m", *SMALL, f"env.graph={','.join(paths)}", "hydra.sweep.dir=sweep").out
    assert re.findall(r"synthetic, graph=(\S+)", printed) == ["old/friends.csv", "new/friends.csv", "others.csv"]
    assert table("sweep/summary.csv")["env.graph"].tolist() == paths


def test_a_sweep_may_skip_jobs_that_lack_a_file_or_room_and_says_which(cli, monkeypatch):
    monkeypatch.setenv("SEMIGRAPH_DATA_DIR", "nowhere")
    words = ["run", "-m", "env=synthetic,stress/yelp", "algo=random,goblin", "T=50", "seeds=1"]
    assert "it must be a file that exists" in cli(*words, code=2).err
    words = ["run", "-m", "env.n_users=5000", "env.edge_prob=0", "algo=random,goblin", "T=50", "seeds=1"]
    assert re.search(r"failed: GOBLin keeps a matrix .* 298\.0 GiB", cli(*words, code=1).err)
    assert "skipped: GOBLin keeps" in cli(*words, "skip_unfit=true", "hydra.sweep.dir=room").err
    assert "298.0 GiB" in Page("room/report.html").text
    said = cli("run", "experiment=stress", "env=synthetic,stress/yelp", "algo=random", "T=50", "hydra.sweep.dir=file")
    assert "skipped: env.graph=nowhere/yelp/user_user.dat" in said.err
    assert table("file/summary.csv")["env"].tolist() == ["synthetic"]


@pytest.mark.parametrize(
    ("group", "options"), [("algo", ["semigraphts", "lints_ind"]), ("env", ["synthetic", "synthetic_stationary"])]
)
def test_a_list_for_a_config_group_is_a_sweep(cli, group, options):
    listed, swept = f"{group}=[{','.join(options)}]", f"{group}={','.join(options)}"
    assert cli("run", *SMALL, listed, code=2).err.endswith(f"{swept} gives several values. Add -m to sweep them.\n")
    assert cli("inspect", listed, code=2).err.endswith("Give one.\n")
    cli("run", "-m", *SMALL, listed, "hydra.sweep.dir=sweep")
    assert table("sweep/summary.csv")[group].tolist() == options
    cli("run", *SMALL, f"{group}=[{options[1]}]", "hydra.run.dir=one")
    assert table("one/summary.csv")[group].tolist() == options[1:]


@pytest.mark.parametrize("values", [["seed=range(1000000000000)"], ["seed=range(400)", "env.world_seed=range(400)"]])
def test_too_many_jobs_are_refused_before_any_is_composed(cli, values):
    assert "over 100,000 jobs" in cli("run", "-m", *values, code=2).err


@pytest.mark.parametrize(
    "job",
    [
        ["T=7", "algo=club", "env.gamma=2", "algo.name=${env.gamma}"],
        ["env=lastfm", "+algo.tune.draws=[1,2]", "~report.colors", "algo={v:0.5}", "++extra=1"],
    ],
)
def test_a_jobs_config_is_what_hydra_composes(job):
    with opened() as loader:
        master = loader.load_configuration("config", ["hydra.job.name=x"], RunMode.MULTIRUN)
        ours = SweepLoader(loader, master)
        ours.load_sweep_config(master, [*job, "seeds=9"])  # which must leave no trace
        assert OmegaConf.to_yaml(ours.load_sweep_config(master, job)) == OmegaConf.to_yaml(
            loader.load_sweep_config(master, job)
        )
