"""Figures: their text stays inside them, their lines can be told apart, and the report keys restyle them."""

import itertools
import re
import shutil
import zipfile
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from helpers import EXAMPLE, ROOT, Page, final_ratios, table
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import semigraph_cli as sg

pytestmark = pytest.mark.figures
TINY = ["t0=60", "T=300", "seeds=2", "log_every=10", "grid.v=[0.1,1]", "grid.lam=[1]", "figures=false"]
EIGHT = "algo=semigraphts,semits_ind,semits_sin,graphucb,sclub,dyclu,lints_ind,lints_sin"
LONG = "A very long name for a variant of Thompson sampling, WITH WIDE LETTERS and an_unbroken_" + "tail_" * 8
STYLES = [
    ["report.style=screen"],
    ["report.style=paper"],
    ["report.style=paper", "report.width=2.4", "report.height=2"],
]


class Ablated:
    """Plays a fixed arm, which depends on each of its switches."""

    def __init__(self, graph, dim, *, seed, use_graph=True, centre=True, rate=0):
        self.arm = (use_graph + 2 * centre + 4 * rate) % 10

    def choose(self, user, contexts):
        return self.arm

    def update(self, user, contexts, choice, reward):
        pass


def shown_texts(figure):
    """Every text that is drawn. An axis also holds labels for ticks beyond its range, which are not."""
    unseen = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [*axis.majorTicks, *axis.minorTicks]
        within = [tick for tick in axis.get_major_ticks() if low - 1e-9 <= tick.get_loc() <= high + 1e-9]
        unseen |= {label for tick in ticks if tick not in within for label in (tick.label1, tick.label2)}
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text() and text not in unseen]


def faults(figure):
    """The texts and legends that leave the figure, and the texts that lie on one another."""
    figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent()) for text in shown_texts(figure)]
    frame, legends = figure.bbox.padded(0.5), [("legend", each.get_window_extent()) for each in figure.legends]
    found = [name for name, box in boxes + legends if not (frame.contains(*box.p0) and frame.contains(*box.p1))]
    pairs = itertools.combinations(boxes, 2)
    return found + [(one, other) for (one, box), (other, its) in pairs if box.padded(-1).overlaps(its.padded(-1))]


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved, each of which must be free of faults."""
    figures, save = [], Figure.savefig

    def checked(figure, *arguments, **options):
        save(figure, *arguments, **options)
        if figure not in figures:
            figures.append(figure)
            assert faults(figure) == []

    monkeypatch.setattr(Figure, "savefig", checked)
    return figures


def legend_of(figure):
    return [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]


def test_the_check_finds_text_that_is_cut_off():
    figure = Figure((2, 2))
    figure.add_subplot().set_title(LONG)
    assert LONG in faults(figure)


@pytest.fixture(scope="module")
def eight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eight")
    sg.run(EIGHT, *TINY, "retune=false", "cache_dir=null", "report.formats=[png]", out=folder, quiet=True)
    return folder


@pytest.mark.parametrize("style", STYLES, ids=" ".join)
def test_one_and_eight_curves_fit_with_long_names(cli, eight, drawn, style):
    keys = [*style, "report.formats=png", f"report.labels={{semigraphts:'{LONG}'}}"]
    cli("report", eight / "0", "-o", "one", *keys)
    cli("report", eight, "-o", "all", *keys)
    one, _tuning, every = drawn
    assert legend_of(one)[0].replace(" ", "") == LONG.replace(" ", "")
    assert len(legend_of(every)) == 8


@pytest.mark.parametrize("style", STYLES[:2], ids=" ".join)
@pytest.mark.slow
def test_twenty_variants_fit_and_differ(cli, drawn, style):
    switches = ["algo.use_graph=true,false", "algo.centre=true,false", "algo.rate=range(5)"]
    algo = {"_target_": Ablated, "name": "an algorithm with a rather long name"}
    sg.run(*switches, *TINY, *style, "report.formats=[png]", algos=[algo], quiet=True)
    _by_rate, over_time = drawn
    lines = over_time.axes[0].lines
    assert len({to_hex(line.get_color()) for line in lines}) == len({line.get_marker() for line in lines}) == 20
    assert len(set(legend_of(over_time))) == 20


@pytest.mark.slow
def test_the_heat_map_has_one_row_for_variants_that_never_meet_and_marks_what_was_done(cli, drawn):
    keys = [*TINY, "report.formats=png"]
    cli("run", "-m", *keys, "algo=lints_ind,random", "env.baseline=none,sine", "hydra.sweep.dir=sweep")
    fixed = [*keys, "algo=lints_ind", "algo.v=1", "algo.lam=1", "algo.name=untuned"]
    cli("run", *fixed, "env.baseline=jumps", "hydra.run.dir=apart")
    cli("run", *fixed, "env.baseline=sine", "hydra.run.dir=beside")

    def heat_map(*folders):
        cli("report", *folders, "-o", "report", "report.formats=png")
        figure = [figure for figure in drawn if figure.axes[0].images][-1]
        marks = [text.get_text().lstrip("0123456789.") for text in figure.axes[0].texts]
        return [label.get_text() for label in figure.axes[0].get_yticklabels()], marks, figure.get_supxlabel()

    rows, marks, note = heat_map("sweep", "apart")
    assert (rows, marks) == (["LinTS-Ind", "Random"], ["†", "†", " a", "", "", "–"])
    assert "a: untuned. † Tuning chose" in " ".join(note.split())
    assert heat_map("sweep", "apart", "beside")[0] == ["LinTS-Ind", "Random", "untuned"]

    # A grid makes a variant only where two grids meet in one environment.
    other_grid = [*keys, "algo=lints_ind", "grid.v=[2,3]"]
    cli("run", *other_grid, "env.baseline=jumps", "hydra.run.dir=grid_apart")
    cli("run", *other_grid, "env.baseline=sine", "hydra.run.dir=grid_beside")
    rows, marks, note = heat_map("sweep", "grid_apart")
    assert (rows, marks) == (["LinTS-Ind", "Random"], ["†", "†", "†", "", "", "–"])
    assert "Tuning grids differ between environments." in " ".join(note.split())
    assert "grid.v" in Path("report/summary.csv").read_text()
    rows, _, note = heat_map("sweep", "grid_apart", "grid_beside")
    assert rows == ["LinTS-Ind (grid.v=[0.1, 1])", "Random", "LinTS-Ind (grid.v=[2, 3])"]
    assert "differ between" not in note


@pytest.mark.slow
@pytest.mark.parametrize("style", STYLES[::2], ids=" ".join)
def test_every_other_kind_of_figure_fits(cli, drawn, style):
    keys, name = [*style, "report.formats=png"], f"'{LONG}'"
    sweep = ["algo=auto,semigraphts", "env.baseline=none,sine,jumps", "env.gamma=0,5", f"env.name={name}"]
    cli("run", "-m", *TINY, *sweep, *keys, f"report.labels={{semigraphts:{name}}}", "hydra.sweep.dir=sweep")
    assert {"heatmap", "by_env_gamma", "trust"} <= {file.stem for file in Path("sweep").glob("*.png")}
    cli("run", *TINY, "grid=wide", "grid.lam=[1,5]", "tuning=race", "retune=true", "figures=true", *keys)
    log = table(EXAMPLE / "shop.csv").rename(columns={"device": LONG})
    log["item"] = log["item"] + f" {LONG}"
    log[LONG] += f" {LONG[:50]}"
    context = f"env.context=[weekend,{name},basket]"
    results = sg.run(context, "algo=auto", "env.learn=all", "seeds=1", *keys, log=log, quiet=True)
    assert (results.folder / "favours.png").exists()
    zipfile.ZipFile(ROOT / "tests/stored/format4/graph_test.zip").extractall("test")
    cli("report", "test", *keys)
    cli("bench", "algo=semigraphts,random", "n_users=5,10", "dim=3,9", "n_arms=2,7", "rounds=5", *keys)
    assert len(drawn) >= 10


def test_missing_timings_are_marked_clear_of_the_title(cli, drawn):
    sizes = ["n_users=5,10", "dim=3,9", "n_arms=2,7", "budget=0"]
    cli("bench", "algo=semigraphts,lints_ind,random", *sizes, "report.style=paper", "report.formats=png")
    for axes in drawn[0].axes:
        crosses = [line.get_window_extent() for line in axes.lines if line.get_marker() == "x"]
        assert len(crosses) == 6
        assert max(cross.y1 for cross in crosses) < axes.title.get_window_extent().y0


def test_the_paper_style_has_its_notes_in_a_caption_and_real_fonts(cli, eight, drawn):
    shutil.copytree(eight, "sweep")
    cli("report", "sweep", "report.style=paper", "report.formats=[pdf,svg]")
    (figure,) = drawn
    texts = shown_texts(figure)
    assert figure.get_figwidth() == 3.3
    assert min(text.get_size() for text in texts) >= 8
    assert not any("tuning" in text.get_text() for text in texts)
    assert "variance from tuning" in Path("sweep/comparison.caption.txt").read_text(encoding="utf-8")
    assert len({line.get_marker() for line in figure.axes[0].lines}) == 8  # with no colour, these tell them apart
    pdf = Path("sweep/comparison.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert ">SemiTS-Ind</text>" in Path("sweep/comparison.svg").read_text(encoding="utf-8")

    cli("report", "sweep")
    assert "retune=true" in drawn[1].legends[0].get_title().get_text()
    assert not Path("sweep/comparison.caption.txt").exists()


def test_the_keys_choose_the_size_order_labels_colours_and_metric(cli, eight, drawn):
    keys = ["report.only=[lints_ind,SemiGraphTS]", "report.labels={semigraphts:_a_b & 50% $x$}", "report.width=4.5"]
    keys += ["report.colors={semigraphts:#123456}", "report.height=3", "report.metric=cumulative"]
    cli("report", eight, "-o", "out", *keys)
    (figure,) = drawn
    _, ours = figure.axes[0].lines
    assert figure.get_size_inches().tolist() == [4.5, 3]
    assert legend_of(figure) == ["LinTS-Ind", "_a_b & 50% $x$"]
    assert ours.get_color() == "#123456"
    assert ours.get_ydata() == pytest.approx(table(eight / "0/regret.csv").groupby("t")["regret"].mean())
    assert Path("out/summary.csv").read_bytes() == (eight / "summary.csv").read_bytes()


def test_a_style_file_is_applied_but_cannot_bring_back_type_3_fonts(cli, eight, drawn):
    style = "font.size: 11\nfigure.figsize: 5, 4\npdf.fonttype: 3\naxes.prop_cycle: cycler(color=['red', 'blue'])\n"
    Path("my.mplstyle").write_text(style)
    cli("report", eight, "-o", "out", "report.style=my.mplstyle", "report.formats=[pdf]")
    (figure,) = drawn
    assert (figure.get_figwidth(), figure.axes[0].xaxis.label.get_size()) == (5, 11)
    assert [line.get_color() for line in figure.axes[0].lines[:3]] == ["red", "blue", "red"]
    assert b"/Type3" not in Path("out/comparison.pdf").read_bytes()
    for line in ("font.sise: 11", "font.size: large print"):
        Path("my.mplstyle").write_text(f"# a comment\n{line}\n")
        assert re.search(r"my.mplstyle.* line 2", cli("report", eight, "report.style=my.mplstyle", code=2).err)
    Path("my.mplstyle").write_text("font.family: No Such Font")
    assert "font is not installed" in cli("report", eight, "report.style=my.mplstyle", code=2).err


def test_an_ablations_labels_name_what_differs_from_its_base(cli, drawn):
    switches = ["algo.use_graph=true,false", "algo.centre=true,false", "algo.rate=1", "env.shuffle=1"]
    results = sg.run(*switches, *TINY, "report.formats=[png]", algos=[Ablated, "random"], quiet=True)
    changes = ["centre=false", "use_graph=false", "use_graph=false, centre=false"]
    assert legend_of(drawn[0]) == ["Ablated", *(f"Ablated ({change})" for change in changes), "Random"]
    assert drawn[0].axes[0].get_title() == "synthetic, shuffle=1"
    assert "Ablated has use_graph=true and centre=true" in Page(results.folder / "report.html").text


def test_a_class_named_like_a_built_in_algorithm_has_its_own_line(cli, drawn):
    sg.run(*TINY, "report.formats=[png]", algos=[{"_target_": Ablated, "name": "Random"}, "random"], quiet=True)
    assert legend_of(drawn[0]) == ["Random", "random"]


def test_a_baseline_is_a_level_line_against_a_key_that_it_lacks(cli, drawn):
    results = sg.run("algo.rate=0,1,2", *TINY, "report.formats=[png]", algos=[Ablated, "random"], quiet=True)
    ours, level = drawn[0].axes[0].lines
    assert ours.get_xdata().tolist() == [0, 1, 2]
    assert level.get_xydata() == pytest.approx(
        np.array([[x, final_ratios(results.folder / "3").mean()] for x in (0, 2)])
    )


def test_plot_returns_the_axes_that_it_drew_on(eight):
    matplotlib.use("agg")
    from matplotlib import pyplot

    results, own = sg.load_results(eight), Figure().add_subplot()
    assert results.plot(own, only=["semigraphts"], labels={"semigraphts": "$_$"}) is own
    assert own.lines[0].get_ydata()[-1] == pytest.approx(final_ratios(eight / "0").mean())
    assert faults(own.figure) == []
    axes = results.plot(metric="cumulative", labels={"dyclu": LONG})
    assert (axes.get_ylabel(), len(axes.lines), faults(axes.figure)) == ("Cumulative regret", 8, [])
    assert len(axes.get_legend().get_texts()) == 8
    pyplot.close(axes.figure)


def test_panels_beyond_the_last_page_are_left_out_and_counted(cli, monkeypatch):
    monkeypatch.setattr("semigraph_cli.report.figures._MOST_PANELS", 1)
    monkeypatch.setattr("semigraph_cli.report.figures._MOST_PAGES", 2)
    cli("run", "-m", "algo=random", "env.world_seed=0,1,2", "T=20", "figures=false", "hydra.sweep.dir=sweep")
    assert sorted(file.stem for file in Path("sweep").glob("comparison*.png")) == ["comparison", "comparison_2"]
    assert "Only the first 2 of 3 panels are drawn" in Page("sweep/report.html").text
