"""Contrasts, pooling, the exported tables, and the warnings about unfair comparisons."""

import html
import itertools
import re
import shutil
import subprocess
import zipfile
from pathlib import Path
from unittest import mock

import markdown
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SMALL, Page, final_ratios, manifest, table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats import multitest

import semigraph_cli as sg
from semigraph_cli.config.report import take_report_keys
from semigraph_cli.offpolicy.intervals import SeedDependence, StoredScores, difference_on_log
from semigraph_cli.report.curves import curve_panels
from semigraph_cli.report.exports import latex_text, markdown_text
from semigraph_cli.stats import holm

ALGOS = ["semigraphts", "semits_ind", "lints_ind", "random"]
POOL, COLUMNS = "report.pool=[env.world_seed]", "algo reference difference difference_ci p_value p_holm replications"
HOSTILE = ["a_b & 50%", r"[x] \input{y} #1 ~^$z$ <b>|</b>", "*λ é 中 -- `q` \"r\" ''s''", "1. http://x.example @me"]


def multipletests(p_values, method):
    with mock.patch("gc.collect"):  # which takes statsmodels half a second for each call
        return multitest.multipletests(p_values, method=method)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Four algorithms on four graphs, at two values of γ."""
    folder, keys = tmp_path_factory.mktemp("sweep"), ["env.world_seed=range(4)", "env.gamma=0,5", "seeds=3"]
    sg.run(*SMALL, *keys, POOL, "report.formats=[png]", "cache_dir=null", algos=ALGOS, out=folder, quiet=True)
    return folder


@pytest.fixture(scope="module")
def finals(sweep):
    """Each seed's final regret and regret ratio, straight from the runs' files."""
    rows = []
    for job, run in table(sweep / "summary.csv").iterrows():
        final = table(sweep / f"{job}/regret.csv").groupby("seed", as_index=False).last()
        rows.append(final.assign(gamma=run["env.gamma"], graph=run["env.world_seed"]))
    return pd.concat(rows).eval("ratio = regret / random_regret")


def check_against_scipy(contrasts, values, all_pairs=False):
    """`values` has a column for each algorithm, and a row for each replication."""
    tests = [stats.ttest_rel(values[row.algo], values[row.reference]) for row in contrasts.itertuples()]
    intervals, p_values = np.array([test.confidence_interval() for test in tests]), [test.pvalue for test in tests]
    assert len(contrasts) == len(values.columns) - 1
    assert contrasts["p_value"].tolist() == pytest.approx(p_values, rel=1e-8)
    pairs = itertools.combinations(contrasts["algo"], 2) if all_pairs else []
    family = p_values + [stats.ttest_rel(values[one], values[other]).pvalue for one, other in pairs]
    adjusted = multipletests(family, method="holm")[1][: len(contrasts)]
    assert contrasts["p_holm"].tolist() == pytest.approx(adjusted, rel=1e-8)
    assert (contrasts["difference"] - contrasts["difference_ci"]).tolist() == pytest.approx(intervals[:, 0])
    assert (contrasts["difference"] + contrasts["difference_ci"]).tolist() == pytest.approx(intervals[:, 1])
    assert set(contrasts["replications"]) == {len(values)}


@pytest.mark.parametrize(("metric", "column"), [("ratio", "ratio"), ("cumulative", "regret")])
def test_contrasts_over_graphs_and_over_seeds_equal_scipys_and_statsmodels(sweep, finals, metric, column):
    results = sg.load_results(sweep)
    pooled = results.compare(reference="semits_ind", metric=metric)
    assert list(pooled) == ["env", "env.gamma", *COLUMNS.split()]
    assert set(pooled["reference"]) == {"semits_ind"}
    for gamma in (0, 5):
        values = finals[finals["gamma"] == gamma].pivot_table(column, "graph", "algo")
        check_against_scipy(pooled[pooled["env.gamma"] == gamma], values)
    settings = results.compare(pool=[], metric=metric).groupby(["env.gamma", "env.world_seed"])
    assert len(settings) == 8
    for setting, contrasts in settings:
        values = finals.groupby(["gamma", "graph"]).get_group(setting).pivot_table(column, "seed", "algo")
        assert set(contrasts["reference"]) == {values.mean().idxmin()}
        check_against_scipy(contrasts, values, all_pairs=True)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm_equals_statsmodels_and_passes_over_a_missing_test(p_values):
    expected = multipletests(p_values, method="holm")[1]
    assert holm([np.nan, *p_values]) == pytest.approx([np.nan, *expected], nan_ok=True)


def test_a_pooled_curve_has_the_t_interval_over_graphs(sweep, finals):
    line = curve_panels(sg.load_results(sweep).comparison)[1].lines[0]
    means = finals.query("gamma == 5 and algo == 'semigraphts'").groupby("graph")["ratio"].mean()
    interval = line.y[-1] + np.array([-1, 1]) * line.half_width[-1]
    assert interval == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())


def test_the_files_are_what_the_methods_return(sweep):
    results = sg.load_results(sweep)
    pd.testing.assert_frame_equal(table(sweep / "contrasts.csv"), results.compare())
    assert (sweep / "table.tex").read_text(encoding="utf-8") == results.to_latex()
    assert (sweep / "table.md").read_text(encoding="utf-8") == results.to_markdown()
    row = results.compare().iloc[-1]
    assert f"{row['difference']:+.3f} [{row['difference'] - row['difference_ci']:.3f}" in results.to_markdown()
    assert "over 4 graphs" in Page(sweep / "report.html").text


@pytest.mark.figures
def test_a_sweep_over_graphs_points_to_pooling_which_then_replaces_its_figures(cli):
    keys = ["algo=lints_ind,random", "env.world_seed=range(3)", "report.formats=[png]", "hydra.sweep.dir=sweep"]
    printed = cli("run", "-m", *SMALL, *keys).out
    summary = Path("sweep/summary.csv").read_bytes()
    Path("sweep/comparison_mine.png").touch()
    assert (printed.count("from the best  "), POOL in printed, Path("sweep/heatmap.png").exists()) == (3, True, True)
    printed = cli("report", "sweep", POOL).out
    assert (printed.count("from the best  "), POOL in printed) == (1, False)
    assert {file.name for file in Path("sweep").glob("*.png")} == {"comparison.png", "comparison_mine.png"}
    assert Path("sweep/summary.csv").read_bytes() == summary


def test_a_missing_replication_is_left_out_of_the_pair_and_named(cli, sweep, finals):
    shutil.copytree(sweep, "sweep")
    shutil.rmtree("sweep/0")  # semigraphts, on graph 0 with γ = 0
    said = cli("report", "sweep", "report.only=[semigraphts,random]", "report.reference=random").out
    assert "Some algorithms lack some replications" in said
    values = finals.query("gamma == 0 and graph > 0").pivot_table("ratio", "graph", "algo")[["semigraphts", "random"]]
    check_against_scipy(table("sweep/contrasts.csv").query("`env.gamma` == 0"), values)


def test_pooling_keeps_apart_what_differs_in_another_key(cli):
    for name, keys in {"a": ["env.world_seed=0,1", "T=300"], "b": ["env.world_seed=2,3", "T=400"]}.items():
        cli("run", "-m", *SMALL, "algo=lints_ind,random", *keys, "report.formats=[png]", f"hydra.sweep.dir={name}")
    contrasts = sg.load_results("a", "b").compare(pool=["env.world_seed"])
    assert contrasts[["T", "replications"]].to_numpy().tolist() == [[300, 2], [400, 2]]


@pytest.mark.parametrize(
    ("keys", "pool"),
    [
        (["env=synthetic,synthetic_stationary"], "env"),
        (["seed=0,2"], "seed"),
        (["env.shuffle=1,2"], "env.shuffle"),
        (["env.world_seed=1,5", "seed=${env.world_seed}"], "env.world_seed"),
    ],
)
@pytest.mark.slow
def test_other_keys_can_be_replications(cli, keys, pool):
    results = sg.run(*SMALL, *keys, f"report.pool=[{pool}]", "report.formats=[png]", algos=ALGOS[::3], quiet=True)
    values = results.summary.assign(replication=[0, 1] * 2).pivot_table("regret_ratio", "replication", "algo")
    check_against_scipy(results.compare(), values)


def test_runs_on_the_same_rounds_are_not_pooled_afterwards(cli):
    cli("run", "-m", *SMALL, "env.shuffle=1,2", "report.formats=[png]", "hydra.sweep.dir=sweep")
    assert "Give report.pool to the sweep itself" in cli("report", "sweep", "report.pool=[env.shuffle]", code=2).err


@pytest.mark.parametrize("key", ["env.world_seed=1234,1,2", "env.noise=0.1,0.2,0.3", "env.shuffle=1,2,3"])
@pytest.mark.slow
def test_replications_have_streams_of_their_own_which_all_algorithms_share(cli, key):
    seeds, users = [], []

    class Recording:
        def __init__(self, graph, dim, *, seed):
            seeds.append(seed)

        def choose(self, user, contexts):
            users.append(user)
            return 0

        def update(self, *_):
            pass

    keys = [key, f"report.pool=[{key.partition('=')[0]}]", "T=20", "seeds=1", "figures=false", "report.formats=[png]"]
    results = sg.run(*keys, algos=[Recording, "random"], quiet=True)
    assert len(set(seeds)) == len({tuple(its) for its in np.reshape(users, (3, 20))}) == 3
    ours, random = results.regret["random_regret"].to_numpy().reshape(2, 3)
    assert ours.tolist() == random.tolist()
    assert results.summary["regret_ratio"].nunique() == 6


@pytest.mark.parametrize(
    ("spread", "factor", "label"),
    [("ci", 3.182446 / 2, "95% CI"), ("paper", 1.96 / 2, "± 1.96 SE"), ("se", 1 / 2, "± SE"), ("sd", 1, "± SD")],
)
def test_each_spread_is_its_formula_under_its_own_name(sweep, finals, spread, factor, label):
    results = sg.load_results(sweep)
    means = finals.query("gamma == 0 and algo == 'semigraphts'").groupby("graph")["ratio"].mean()
    mean, half = means.mean(), factor * means.std()
    cell = f"± {half:.3f}" if spread in ("se", "sd") else f"[{mean - half:.3f}, {mean + half:.3f}]"
    assert re.search(
        rf"Regret ratio \[?{label}.*{mean:.3f} {re.escape(cell)}", results.to_markdown(spread=spread), re.S
    )
    assert curve_panels(results._comparison(spread=spread))[0].lines[0].half_width[-1] == pytest.approx(half)
    assert results.compare(spread=spread).equals(results.compare())


@pytest.mark.parametrize("preset", ["fig1", "fig2_gamma", "fig2_flip", "fig4"])
def test_the_papers_presets_name_their_reference(cli, preset):
    assert "reference: semigraphts" in cli("run", f"experiment={preset}", "--cfg", "job").out


@pytest.mark.parametrize("stored", ["format1/sweep", "format2/sweep", *(f"format{n}/sweep.zip" for n in (3, 4, 5))])
@pytest.mark.figures
def test_folders_of_earlier_releases_get_the_tables(cli, stored):
    path = ROOT / "tests/stored" / stored
    zipfile.ZipFile(path).extractall("sweep") if path.is_file() else shutil.copytree(path, "sweep")
    cli("report", "sweep", "report.style=paper", "report.formats=[svg]")
    contrasts = table("sweep/contrasts.csv")
    assert len(contrasts) > 0
    assert ((contrasts["p_value"] < 0.05) == (contrasts["difference"].abs() > contrasts["difference_ci"])).all()
    assert all(Path("sweep", name).stat().st_size for name in ("table.tex", "table.md", "comparison.svg"))


def test_a_p_value_on_a_log_is_the_t_tests_when_only_the_seeds_vary():
    cells = pd.DataFrame({"block": [0, 1, 2], "group": 0, "rows": 10, "score": 1.0})

    def scores(totals):
        curve = pd.DataFrame({"seed": range(4), "t": 30, "logged": 1.0, "score": totals})
        return StoredScores(curve, cells, SeedDependence())

    ours, theirs = [5.0, 7, 6, 9], [4.0, 7, 3, 5]
    _, p_value, seeds = difference_on_log(scores(ours), scores(theirs))
    assert (p_value, seeds) == (pytest.approx(stats.ttest_rel(ours, theirs).pvalue, rel=1e-5), 4)
    assert difference_on_log(scores(ours), scores(ours))[1] == 1


@given(st.one_of(st.sampled_from(HOSTILE), st.text(st.characters(min_codepoint=32, max_codepoint=126), min_size=1)))
def test_text_stays_text_in_markdown_and_has_no_active_character_in_latex(text):
    rendered = markdown.markdown(f"| a |\n| --- |\n| {markdown_text(text)} |", extensions=["tables"])
    cell = re.search(r"<td>(.*)</td>", rendered, re.DOTALL)[1]
    assert "<" not in cell
    assert html.unescape(cell) == " ".join(text.split())
    ours = r"\\[&%#_{}]|\$\\[a-zA-Z]+\$|\\text[a-z]+\{(\\char34)?\}|\\[`']\{\w?\}|\{([\[*]|\\kern0pt)\}"
    assert not set(re.sub(ours, "", latex_text(text))) & set("\\&%$#_{}~^")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_compiles_with_any_names(cli, sweep):
    latex = sg.load_results(sweep).to_latex(labels=dict(zip(ALGOS, HOSTILE, strict=True)))
    assert r"a\_b \& 50\%" in latex
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{latex}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("report.only=[a, 'b,c',d(x=1,y=2)]", {"only": ["a", "b,c", "d(x=1,y=2)"]}),
        ("report.formats=png,svg", {"formats": ["png", "svg"]}),
        ("+report.labels={a:x: 5% & é,b(k=1, m=2):'y, z'}", {"labels": {"a": "x: 5% & é", "b(k=1, m=2)": "y, z"}}),
        ("report.labels={a:007,b:${x}, c : Bob's}", {"labels": {"a": "007", "b": "${x}", "c": "Bob's"}}),
        ("report.colors.a=#00ff00", {"colors": {"a": "#00ff00"}}),
        ("report.reference=null", {"reference": None}),
    ],
)
def test_the_keys_are_read_as_typed(argument, value):
    assert take_report_keys(["T=1", argument]) == (value, ["T=1"])


BAD = "reference=best only=[random,best] labels={best:x} colors={random:blurple} style=fancy width=0 width=wide only=[]"
BAD += " spread=iqr metric=mean formats=[gif] pool=[env.noise] pool=[algo.v] labels={random}"
BAD += " labels={random:x,lints_ind:x} colour=red"


@pytest.mark.parametrize("key", BAD.split())
def test_a_bad_key_is_refused_by_name_before_anything_is_run_or_written(cli, sweep, key):
    name = f"report.{key.partition('=')[0]}"
    assert name in cli("run", "-m", *SMALL, "algo=lints_ind,random", f"report.{key}", code=2).err
    assert name in cli("report", sweep, "-o", "outputs", f"report.{key}", code=2).err
    assert not Path("outputs").exists()


@pytest.mark.figures
def test_a_single_run_has_a_page(cli):
    assert "Report: one/report.html" in cli("run", *SMALL, "figures=true", "hydra.run.dir=one").out
    page = Page("one/report.html")
    assert f"{final_ratios('one').mean():.3f}" in page.text
    assert "2 points × 200 rounds" in page.text
    assert sum(address.startswith("data:image") for address in page.addresses) == 2


def test_different_tuning_budgets_are_shown_and_warned_of(cli):
    runs = {"a": ["algo=semigraphts"], "b": ["algo=lints_ind"], "auto": ["algo=auto"]}
    runs |= {"longer": ["algo=lints_ind", "t0=400"], "other": ["algo=lints_ind", "grid.v=[0.01,1]"]}
    runs |= {"pinned": ["algo=lints_ind", "algo.v=1"], "halved": ["algo=lints_ind", "tuning=race"]}
    for name, keys in runs.items():
        cli("run", *SMALL, *keys, "report.formats=[png]", f"hydra.run.dir={name}")
    fair = cli("report", "a", "b", "auto", "-o", "fair").out
    assert "2 points × 200 rounds" in fair
    assert "budgets differ" not in fair
    differences = {"longer": "LinTS-Ind had 2 points × 400 rounds", "other": "LinTS-Ind tried v=[0.01, 1]"}
    differences |= {"pinned": "LinTS-Ind had no tuning", "halved": "2 points in 1,200 rounds of successive halving"}
    for name, difference in differences.items():
        printed = cli("report", "a", name, "-o", "unfair").out
        for text in (printed, Page("unfair/report.html").text):
            assert re.search(f"tuning budgets differ.*{re.escape(difference)}", text)
        assert "tuning budgets differ" in Path("unfair/table.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_comparison_says_once_that_the_papers_linear_rivals_have_no_intercept(cli):
    command = ["run", "-m", *SMALL, "algo=semigraphts,graphucb,lints_ind", "env.gamma=0,5", "report.formats=[png]"]
    assert cli(*command).out.count("GraphUCB and LinTS-Ind have no intercept") == 1
    assert "intercept" not in cli(*command, "algo.intercept=true").out


def test_linear_policies_have_an_intercept_in_a_plug_ins_environment(cli, plug):
    page = (ROOT / "docs/how-to/own-algorithm.md").read_text(encoding="utf-8")
    plug(re.search(r'title="weekly.py"\n(.*?)```', page, re.DOTALL)[1], "env", "mine.Weekly\nrise: 2")
    command = ["run", "-m", "--config-dir", "conf", "env=mine", "algo=semigraphts,lints_ind", *SMALL, "T=1400"]
    command.append("report.formats=[png]")
    assert "intercept" not in cli(*command, "hydra.sweep.dir=with").out
    cli(*command, "algo.intercept=false", "hydra.sweep.dir=without")
    assert manifest("with/1")["settings"]["algo.intercept"] is True
    assert "0 computed" in cli(*command, "algo.intercept=true").out
    assert not final_ratios("with/1").equals(final_ratios("without/1"))
