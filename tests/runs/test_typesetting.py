"""What goes into a paper: fitted exponents, the wide table, the user's texts, and styles that stay."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLE, Page, table
from matplotlib.figure import Figure

import semigraph_cli as sg
from semigraph_cli.stats import fitted_exponent

TINY = [
    "t0=30",
    "T=200",
    "seeds=3",
    "log_every=10",
    "grid.v=[0.1,1]",
    "grid.lam=[1]",
    "cache_dir=null",
    "figures=false",
]
REAL = {"graph": EXAMPLE / "friends.csv", "interactions": EXAMPLE / "plays.csv", "items": EXAMPLE / "features.csv"}
MATH = ["report.math=true", r"report.labels={First:'$\hat\mu_{t}$, 5$ & γ',env.gamma:$γ$}"]


class First:
    def __init__(self, graph, dim, *, seed, arm=0):
        self.arm = arm

    def choose(self, user, contexts):
        return self.arm

    def update(self, user, contexts, arm, reward):
        pass


@pytest.mark.parametrize("exponent", [-0.5, 0, 0.5, 2 / 3, 1])
def test_the_exponent_of_a_power_law_is_its_own_whatever_came_first(exponent):
    t = np.arange(100, 50001, 100)
    curves = pd.DataFrame({scale: np.where(t < 5000, t, scale * t**exponent) for scale in (1.0, 3.0, 7.0)}, index=t)
    assert fitted_exponent(curves) == pytest.approx((exponent, 0), abs=1e-9)


def test_the_interval_of_an_exponent_is_students_over_the_seeds():
    t = np.arange(1, 101)
    found = fitted_exponent(pd.DataFrame({each: t**each for each in (0.4, 0.5, 0.6)}, index=t))
    assert found == pytest.approx((0.5, 4.302653 * 0.1 / np.sqrt(3)))


def test_random_choice_has_exponent_1_and_a_policy_that_errs_ever_less_has_its_own(cli):
    truth = sg.make_env().preferences

    class Erring(First):
        """Chooses at random in round t with probability t^(α − 1), so that its regret grows as t^α."""

        def __init__(self, graph, dim, *, seed):
            self.t, self.rng = 0, np.random.default_rng(seed)

        def choose(self, user, contexts):
            self.t += 1
            errs = self.rng.random() < self.t**-0.25
            return int(self.rng.integers(10) if errs else (contexts @ truth[user]).argmax())

    found = sg.run("T=10000", "jobs=1", algos=["random", Erring], quiet=True).exponents
    assert found["exponent"].tolist() == pytest.approx([1, 0.75], abs=0.03)
    assert (abs(found["exponent"] - [1, 0.75]) < found["exponent_ci"]).all()


@pytest.fixture(scope="module")
def six(tmp_path_factory):
    folder, keys = tmp_path_factory.mktemp("six"), ["env.gamma=0,5", "env.baseline=none,sine,best_arm"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("semigraph_cli.report.figures.draw_comparison", lambda *_: [])
        sg.run(*keys, *TINY, algos=[First, "auto", "lints_ind"], out=folder, quiet=True)
    return folder


def cells_of(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines() if line.startswith("|") and "---" not in line]


def test_the_wide_table_has_each_result_in_its_cell_and_the_best_in_bold(cli, six):
    printed = cli("report", six, "-o", "out", "report.table=wide").out
    summary = table("out/summary.csv")
    headings, *rows = cells_of(Path("out/table.md").read_text(encoding="utf-8"))
    assert (len(headings), [row[0] for row in rows]) == (7, ["First", "AutoGraphTS", "LinTS-Ind"])
    for column, heading in enumerate(headings[1:], 1):
        gamma, baseline = re.fullmatch(r"gamma=(\d), baseline=(.+)", heading.replace("\\", "")).groups()
        own = summary[(summary["env.gamma"] == int(gamma)) & (summary["env.baseline"] == baseline)]
        for row, (mean, half) in zip(rows, own[["regret_ratio", "regret_ratio_ci"]].to_numpy(), strict=True):
            bold = "**" * int(mean == own["regret_ratio"].min())
            assert row[column] == f"{bold}{mean:.3f}{bold} ± {half:.3f}"
            assert f"{mean:.3f} ± {half:.3f}" in printed
    latex = Path("out/table.tex").read_text(encoding="utf-8")
    assert (latex.count(r"\begin{tabular}"), latex.count(r"\textbf")) == (1, 6)
    assert "gamma=0, baseline=none" in Page("out/report.html").text

    tuned, times = (cells_of(Path(f"out/{name}.md").read_text("utf-8")) for name in ("hyperparameters", "times"))
    first = summary[summary["algo"] == "lints_ind"].iloc[0]
    assert tuned[3][1].startswith(f"v={first['v']:g}, λ=1")
    assert times[3][1] == f"{first['us_per_round']:.1f}"


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_printed_table_has_few_notes_and_claims_nothing_for_its_author(cli, six, layout):
    cli("report", six, "-o", "out", f"report.table={layout}")
    latex = Path("out/table.tex").read_text(encoding="utf-8")
    notes = latex.partition("\\raggedright\\noindent\n")[2].splitlines()[:-1]
    assert 1 <= len(notes) <= 3
    assert len(" ".join(notes)) < 200
    assert "Tuning budget" in Path("out/table.caption.txt").read_text(encoding="utf-8")
    for file in Path("out").glob("table.*"):
        assert not re.search(r"own policy|Introduced by|TS\W{0,2}\*", file.read_text(encoding="utf-8"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
@pytest.mark.slow
def test_the_tables_compile_within_the_page_of_a_two_column_document(cli, six):
    cli("report", six, "-o", "long", *MATH)
    cli("report", six, "-o", "wide", "report.table=wide", *MATH)
    files = ["long/table", "wide/table", "wide/hyperparameters", "wide/times"]
    floats = "".join(rf"\begin{{table*}}\input{{{file}.tex}}\end{{table*}}" for file in files)
    opening = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
    Path("paper.tex").write_text(rf"{opening}Text{floats}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull \\hbox" not in done.stdout


def test_only_the_users_labels_are_mathematics_and_only_if_asked(six):
    results, labels = sg.load_results(six), {"First": r"$\hat\mu$ & 5$", "auto": "a$b"}
    assert r"$\hat\mu$ \& 5$\mathdollar$ &" in results.to_latex(labels=labels, math=True)
    assert r"\hat" not in results.to_latex(labels=labels)
    for math in (False, True):
        keys = {"labels": labels, "title": "$x$", "xlabel": "$t$", "ylabel": "$R_t$", "math": math}
        axes = results.plot(Figure().add_subplot(), only=["First", "auto"], **keys)
        texts = [axes.title, axes.xaxis.label, axes.yaxis.label]
        assert [(text.get_text(), text.get_parse_math()) for text in texts] == [
            (keys[key], math) for key in [*keys][1:4]
        ]
        assert [text.get_parse_math() for text in axes.get_legend().get_texts()[:2]] == [math, False]
        axes.figure.draw_without_rendering()
    with pytest.raises(sg.InputError, match=r"cannot set \$\\nosuch\$"):
        results.plot(Figure().add_subplot(), title=r"$\nosuch$", math=True)


def test_both_logarithmic_axes_show_the_exponents_and_a_guide(six):
    results = sg.load_results(six / "2")
    axes = results.plot(Figure().add_subplot(), metric="regret", log="xy")
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    (x0, y0), (x1, y1) = axes.lines[-1].get_xydata()
    assert np.log(y1 / y0) / np.log(x1 / x0) == pytest.approx(0.5)
    (mean, half), texts = results.exponents.iloc[0, -2:], [text.get_text() for text in axes.artists[0].get_texts()]
    assert texts == [f"{mean:.2f} [{mean - half:.2f}, {mean + half:.2f}]", "0.5 (guide)"]
    axes = results.plot(Figure().add_subplot(), log="y")
    assert (axes.get_xscale(), axes.get_yscale(), len(axes.lines)) == ("linear", "log", 1)


def test_regret_is_shown_on_real_data_too(cli):
    results = sg.run(*TINY, "algo=lints_ind,random", **REAL, quiet=True)
    axes = results.plot(Figure().add_subplot(), metric="regret")
    finals = results.regret.query("t == 200").groupby("algo", sort=False)["regret"].mean()
    assert [line.get_ydata()[-1] for line in axes.lines] == pytest.approx(finals.tolist())
    assert results.compare(metric="regret")["difference"].iloc[0] == pytest.approx(finals.max() - finals.min())


@pytest.mark.parametrize("style", ["screen", "paper"])
def test_an_algorithm_looks_the_same_whatever_stands_beside_it(cli, style):
    other, looks = {"_target_": First, "name": "other"}, {}
    for algos in ([First, "lints_ind"], ["random", other, "lints_ind", First], [other]):
        results = sg.run(*TINY, "seeds=1", "T=20", algos=algos, quiet=True)
        for line in results.plot(Figure().add_subplot(), style=style).lines:
            looks.setdefault(line.get_label(), set()).add(
                (line.get_color(), line.get_marker(), str(line._dash_pattern))
            )
    assert [len(each) for each in looks.values()] == [1] * 4
    assert len(set.union(*looks.values())) == 4


def test_an_intercept_that_follows_the_environment_makes_no_second_algorithm(cli):
    sg.run(*TINY, "algo=lints_ind", out="a", quiet=True)
    sg.run(*TINY, "algo=lints_ind", **REAL, out="b", quiet=True)
    assert [row[0] for row in cells_of(sg.load_results("a", "b").to_markdown(table="wide"))] == [
        "Algorithm",
        "LinTS-Ind",
    ]
