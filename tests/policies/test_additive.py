"""The additive model: its terms, its regression against dense algebra, and what it learns from hard logs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from semigraph_cli.policies.additive.model import ChangeDetector, Loadings, fit_additive
from semigraph_cli.policies.additive.regression import ItemRows, Regression, Rows
from semigraph_cli.policies.additive.terms import Terms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def dense(terms, cells):
    design, matrix = terms.of(cells), np.zeros((len(cells), terms.count))
    np.put_along_axis(matrix, design.terms, design.values, axis=1)
    return matrix


def timed(x, now=False):
    return np.column_stack([np.full(len(x), 1e9) if now else np.arange(len(x)), x])


def fitted(x, items, rewards, levels=None, features=None):
    features = np.zeros((items.max() + 1, 0)) if features is None else features
    return fit_additive(Rows(timed(x), items, rewards), [None, *(levels or [None] * x.shape[1])], Loadings.of(features))


def predicted(model, x):
    return model.predict(model.terms.of(timed(x, now=True)), np.tile(np.arange(len(model.own)), (len(x), 1)))


def effect_error(model, x, truth):
    """The error in the second item's effect over the first's, as a share of the true effect's size."""
    return np.std(np.diff(predicted(model, x))[:, 0] - truth) / np.std(truth)


def test_the_terms_are_those_of_the_method_written_plainly():
    rng = np.random.default_rng(0)
    number, level = rng.lognormal(size=400), rng.integers(3, size=400).astype(float)
    number[:20], level[10:30] = np.nan, np.nan
    cells = np.column_stack([number, level])
    knots = np.nanquantile(number, [0.005, *np.arange(1, 8) / 8, 0.995], method="inverted_cdf")
    clipped = np.clip(number, knots[0], knots[-1])
    columns = [np.ones(400), (clipped - np.nanmean(clipped)) / np.nanstd(clipped)]
    columns += [np.interp(number, knots, unit) for unit in np.eye(9)] + [np.isnan(number)]
    columns += [level == 0, level == 1, level == 2, np.isnan(level)]
    np.testing.assert_allclose(dense(Terms.fitting(cells, [None, 3]), cells), np.nan_to_num(columns).T, atol=1e-12)


@given(st.lists(st.sampled_from([np.nan, 0.0, 1.0]) | st.floats(-1e6, 1e6, width=32), min_size=1, max_size=40))
def test_any_column_has_finite_terms_that_add_up_to_one_and_do_not_repeat(values):
    terms = Terms.fitting(np.array(values)[:, None], [None])
    cells = np.array([*values, np.nan, -1e12, 1e12])[:, None]
    matrix = dense(terms, cells)
    assert np.isfinite(matrix).all()
    assert matrix[:, 2:].sum(axis=1) == pytest.approx(1)
    assert all(len(set(row)) == len(row) for row in terms.of(cells).terms)


@pytest.mark.parametrize(("n_items", "n_features"), [(2, 0), (4, 2), (150, 2)], ids=["one-hot", "features", "many"])
def test_the_mean_is_that_of_a_dense_ridge_regression(n_items, n_features):
    rng, rows = np.random.default_rng(1), 600
    cells = np.column_stack([rng.normal(size=rows), rng.integers(3, size=rows), rng.poisson(0.2, rows)])
    items, rewards = rng.integers(n_items, size=rows), rng.normal(size=rows)
    loadings = np.column_stack([np.ones(n_items), rng.normal(size=(n_items, n_features))])
    has_own = np.arange(n_items) < 3
    terms = Terms.fitting(cells, [None, 3, None])
    regression = Regression(
        terms, Rows(cells, items, rewards), ItemRows(loadings, 1 + n_features + has_own * has_own.cumsum())
    )

    of_items = np.column_stack([loadings, np.zeros(n_items), np.eye(n_items)[:, has_own]])[items]
    design = np.einsum("ri,rt->rit", of_items, dense(terms, cells)).reshape(rows, -1)
    design = np.column_stack([design, np.eye(13)[np.arange(rows) * 13 // rows]])
    prior = rng.uniform(0.01, 1, design.shape[1])
    plain = np.linalg.solve(design.T @ design + np.diag(1 / prior), design.T @ rewards)
    np.testing.assert_allclose(regression._solve(prior, np.zeros(len(prior))), plain, atol=1e-4)


def test_a_useless_column_is_shrunk_away_and_a_rare_level_toward_the_mean():
    rng, rows = np.random.default_rng(2), 20_000
    x = rng.integers(40, size=(rows, 2)).astype(float)
    x[:2, 0], items, by_level = 40, np.arange(rows) % 2, np.append(rng.normal(0, 0.3, 40), 3)
    model = fitted(x, items, items * by_level[x[:, 0].astype(int)] + rng.normal(size=rows), [41, 40])
    along_useful, along_useless = (
        np.column_stack([np.arange(40), np.zeros(40)])[:, order] for order in ([0, 1], [1, 0])
    )
    assert effect_error(model, along_useful, by_level[:40]) < 0.35
    assert np.diff(predicted(model, along_useless)).std() < 0.025  # least squares would have 0.09
    assert abs(np.diff(predicted(model, np.array([[40.0, 0]]))).item()) < 0.6


EFFECTS = {
    "linear": lambda x: 0.3 * x[:, 0],
    "curve": lambda x: 0.5 * np.abs(x[:, 0]),
    "pair": lambda x: 0.4 * np.sign(x[:, 0] * x[:, 1]),
}


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("shape", EFFECTS)
def test_an_effect_is_found_under_a_drifting_baseline_and_an_uneven_split(shape, share):
    rng, rows = np.random.default_rng(3), 20_000
    x, time = rng.normal(size=(rows, 3)), np.arange(rows) / rows
    items = 1 * (rng.random(rows) < np.where(time < 0.5, share, 1 - share))
    model = fitted(x, items, 5 * time + x[:, 2] ** 2 + items * EFFECTS[shape](x) + rng.normal(size=rows))
    assert effect_error(model, x, EFFECTS[shape](x)) < 0.35
    assert np.diff(predicted(model, x)).mean() == pytest.approx(EFFECTS[shape](x).mean(), abs=0.06)


def test_neither_units_nor_a_few_outliers_matter():
    rng = np.random.default_rng(4)
    x, items = rng.normal(size=(5000, 2)), rng.integers(2, size=5000)
    rewards = items * x[:, 0] + rng.normal(size=5000)
    plain = np.diff(predicted(fitted(x, items, rewards), x))
    scaled = np.diff(predicted(fitted(1e4 * x + 7, items, 1e-6 * rewards + 3), 1e4 * x + 7))
    np.testing.assert_allclose(1e6 * scaled, plain, atol=1e-3)
    spoilt = x.copy()
    spoilt[:3, 0], rewards[10:13] = 1e9, [1e6, -1e9, 1e12]
    assert effect_error(fitted(spoilt, items, rewards), x, plain[:, 0]) < 0.1


def test_large_rewards_that_recur_are_believed():
    rng = np.random.default_rng(5)
    items = np.arange(20_000) % 2
    rewards = rng.normal(size=20_000) + np.where(items, 1000 * (rng.random(20_000) < 0.003), 1)
    assert np.diff(predicted(fitted(np.zeros((20_000, 0)), items, rewards), np.zeros((1, 0)))).item() > 0.5


def test_it_prefers_the_item_of_the_latest_season():
    rng, time = np.random.default_rng(6), np.linspace(0, 1, 10_000)
    x, items = rng.normal(size=(10_000, 1)), rng.integers(2, size=10_000)
    model = fitted(x, items, items * np.where(time < 0.75, -0.3, 0.3) + rng.normal(size=10_000))
    assert (predicted(model, x).argmax(axis=1) == 1).mean() > 0.95


def test_an_item_that_was_never_shown_is_judged_by_its_features():
    rng = np.random.default_rng(7)
    features, x, items = rng.normal(size=(60, 2)), rng.normal(size=(5000, 1)), rng.integers(50, size=5000)
    model = fitted(x, items, features[items, 0] * x[:, 0] + rng.normal(size=5000), features=features)
    found = predicted(model, np.array([[1.0]]))[0, 50:]
    np.testing.assert_allclose(found - found.mean(), features[50:, 0] - features[50:, 0].mean(), atol=0.15)


@pytest.mark.parametrize("rows", [1, 2, 5, 200])
def test_with_no_sign_of_an_effect_the_items_are_equally_likely(rows):
    model = fitted(np.ones((rows, 1)), np.arange(rows) % 2, np.full(rows, 3.0), features=np.zeros((2, 0)))
    normals = np.random.default_rng(0).normal(size=(4000, 3))
    probs = model.probabilities(model.terms.of(np.ones((1, 2))), np.array([[0, 1, 1]]), np.array([2]), normals)
    assert probs[0] == pytest.approx([0.5, 0.5, 0], abs=0.03)


def test_the_probabilities_are_those_of_a_gaussian_with_half_the_posteriors_spread():
    rng = np.random.default_rng(8)
    x, items, features = rng.normal(size=(300, 1)), rng.integers(2, size=300), np.array([[0.0], [1.0]])
    model = fitted(x, items, 0.2 * items * x[:, 0] + rng.normal(size=300), features=features)
    for cells in timed(np.array([[-0.3], [0.1]]), now=True)[:, None]:
        difference = np.outer([0, 1, 0, -1, 1], dense(model.terms, cells))
        z = (difference * model.means).sum() / np.sqrt((difference**2 * model.variances).sum())
        probs = model.probabilities(
            model.terms.of(cells), np.array([[0, 1]]), np.array([2]), rng.normal(size=(20_000, 3))
        )
        assert probs[0, 1] == pytest.approx(stats.norm.cdf(2 * z), abs=0.01)


@pytest.mark.parametrize("rate", [0.002, 0.3])
def test_the_detector_is_quiet_on_rare_clicks_and_finds_a_change(rate):
    rng, detector = np.random.default_rng(9), ChangeDetector.blank((1, 1))

    def first_change(true_rate):
        errors = (rng.random(10_000) < true_rate) - rate
        found = (detector.changes(np.array([0]), np.ones(1), error, rate * (1 - rate)) for error in errors)
        return next((t for t, changes in enumerate(found) if changes), None)

    assert first_change(rate) is None
    assert first_change(rate + 0.25 * np.sqrt(rate)) < 3000
