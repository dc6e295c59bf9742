"""The validity checks pass sound logs, and their advice does not lead to a confounded answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import dirichlet_multinomial, multinomial

import semigraph_cli as sg
from benchmarks.studies import daily_logs, validity_checks
from semigraph_cli.offpolicy.validity import shares
from semigraph_cli.report.kinds import report_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cli")]
ROWS = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def run(log, *words):
    return sg.run("algo=random", "seeds=1", "figures=false", *words, log=log, quiet=True).runs[0]


def trial(rng, chance, base=0.35, rows=ROWS, **columns):
    """Mail has no effect. It is sent with this chance, and any row pays with the chance `base`."""
    mailed = rng.random(rows) < chance
    return pd.DataFrame(columns | {"item": np.where(mailed, "mail", "none"), "reward": 1 * (rng.random(rows) < base)})


def with_propensities(log, chance):
    return log.assign(propensity=np.where(log["item"] == "mail", chance, 1 - chance))


def values(run):
    return run.fixed["value"].tolist()


@pytest.mark.parametrize(("mail", "none"), [(0.95, 0.05), (0.66, 0.33)])
def test_an_uneven_split_is_sound(rng, mail, none):
    log = trial(rng, mail / (mail + none), rows=20_000)
    log["propensity"] = np.where(log["item"] == "mail", mail, none)
    for named in (log, log.replace({"none": "hold"})):
        assert run(named).doubts == run(named, "env.shares=true").doubts == []


def test_a_quick_version_of_the_study():
    table = pd.DataFrame(map(validity_checks.checked, range(3000, 3003)))
    assert not table[["warned", "warned_renamed"]].any(axis=None)
    assert table["shift"].max() < 1
    assert [validity_checks.power(fault, range(1)) for fault in validity_checks.FAULTS] == [1] * 5


@pytest.fixture
def stratified(rng):
    paid = rng.random(ROWS) < 0.5
    chance = np.where(paid, 0.8, 0.2)
    return trial(rng, chance, np.where(paid, 0.5, 0.2), plan=np.where(paid, "paid", "free")), chance


@pytest.mark.parametrize("context", ["null", "[]", "[plan]"])
def test_shares_that_depend_on_a_column_name_no_winner(stratified, context):
    log, chance = stratified
    (warning,) = run(log, "env.shares=true", f"env.context={context}").doubts
    assert "assignment may depend on 'plan'" in warning
    assert "measured after the choice" in warning
    cured = run(with_propensities(log, chance), f"env.context={context}")
    assert (cured.doubts, values(cured)) == ([], pytest.approx([0.35, 0.35], abs=0.04))


@pytest.mark.parametrize(
    "column",
    [
        lambda rng, paid: np.where(paid, rng.choice([-2, 2], ROWS), 0) + rng.normal(0, 0.3, ROWS),
        lambda rng, paid: [
            f"store {2 * store + each}" for store, each in zip(rng.integers(150, size=ROWS), paid, strict=True)
        ],
        lambda rng, paid: pd.Timestamp("2020-01-01") + pd.to_timedelta((paid + rng.random(ROWS)) * 1e7, "s"),
        lambda rng, paid: np.where(paid, rng.random(ROWS), np.nan),
    ],
    ids=["not linear", "many levels", "dates", "missing"],
)
def test_any_kind_of_unused_column_is_checked(rng, stratified, column):
    log, chance = stratified
    (warning,) = run(log.assign(plan=column(rng, chance > 0.5)), "env.shares=true").doubts
    assert "assignment may depend on 'plan'" in warning


def test_shares_that_depend_on_the_user(rng, stratified):
    log, chance = stratified
    log = log.drop(columns="plan").assign(user=2 * rng.integers(50, size=ROWS) + (chance > 0.5))
    assert "differ between users" in run(log, "env.shares=true").doubts[0]


@pytest.mark.parametrize("words", [["env.shares=true", "env.ignore=[plan]"], ["env.uniform=true", "env.context=[]"]])
def test_a_column_that_the_user_vouches_for_still_gets_a_warning(stratified, words):
    found = run(stratified[0], *words)
    assert found.doubts == []
    assert "assignment may depend on 'plan'" in found.account["warnings"][-1]


def test_a_column_that_describes_the_item_does_not_withhold_the_verdict(rng):
    log = trial(rng, 0.8)
    assert run(log.assign(label=log["item"].str.upper()), "env.shares=true").doubts == []


def test_varying_propensities_are_not_replaced_by_shares_in_silence(stratified):
    log, chance = stratified
    log = log.drop(columns="plan")
    assert "env.shares" not in run(with_propensities(log, chance * 0.7)).doubts[0]
    assert "overrules 'propensity'" in run(with_propensities(log, chance), "env.shares=true").account["warnings"][0]


@pytest.mark.parametrize("words", [[], ["env.shuffle_rows=0"]])
@pytest.mark.parametrize("has_times", [False, True])
def test_shares_that_changed_over_time_name_no_winner(rng, words, has_times):
    chance = np.linspace(0.1, 0.5, ROWS)
    log = trial(rng, chance, np.linspace(0.1, 0.6, ROWS))
    if has_times:
        log = log.assign(time=np.arange(ROWS) // 100, chance=chance).sample(frac=1, random_state=0)
        chance = log.pop("chance")
    (warning,) = run(log, "env.shares=true", *words).doubts
    assert warning.startswith("The items' shares changed over time")
    assert "shuffle" not in warning
    assert ("add a column with the times" in warning) == (not has_times)
    cured = run(with_propensities(log, chance))
    assert (cured.doubts, values(cured)) == ([], pytest.approx([0.35, 0.35], abs=0.05))


@pytest.mark.parametrize("keys", [["item"], ["site", "item"]])
def test_a_sorted_experiment_is_cured_by_shuffling(rng, keys):
    log = trial(rng, 0.7, site=rng.integers(30, size=ROWS)).sort_values(keys)
    assert "env.shuffle_rows=0" in run(log, "env.shares=true").doubts[0]
    assert run(log, "env.shares=true", "env.shuffle_rows=0").doubts == []


def test_reloaded_pages_are_no_change_in_the_shares(rng):
    items = np.repeat(rng.integers(40, size=20_000), 1 + (rng.random(20_000) < 0.08))
    log = pd.DataFrame({"item": items, "reward": rng.integers(2, size=len(items)), "propensity": 1 / 40})
    assert run(log).doubts == []


def test_the_open_bandit_datasets_random_log_is_only_too_small(real_data):
    (warning,) = run(real_data("obd") / "random/men.csv").doubts
    assert "have a click" in warning


def test_the_statistic_is_the_likelihood_ratio_of_scipys_distributions(rng):
    groups = rng.integers(4, size=300)
    items = np.minimum(rng.integers(3, size=300), groups)
    counts, overall = pd.crosstab(groups, items).to_numpy(), np.bincount(items) / 300
    null = sum(multinomial.logpmf(row, row.sum(), overall) for row in counts)
    best = max(
        sum(dirichlet_multinomial.logpmf(row, alpha * overall, row.sum()) for row in counts)
        for alpha in shares._CONCENTRATIONS
    )
    assert shares.heterogeneity(items, groups) == pytest.approx(2 * (best - null))


def test_no_advice_is_for_what_is_already_so(rng):
    uneven = with_propensities(trial(rng, 0.8), 0.8)
    assert "Remove env.propensity_of" in run(uneven, "env.propensity_of=mail").doubts[0]
    assert "Name that one" in run(uneven.assign(propensity=0.8), "env.propensity_of=none").doubts[0]
    listed = uneven.assign(propensity=0.5, candidates="mail|none")
    assert "env.shares" not in run(listed).doubts[0]
    assert "give its times" not in run(uneven.sort_values("item").assign(time=1)).doubts[0]
    short = with_propensities(trial(rng, 0.5, rows=200), 0.5)
    assert "env.quantile" not in run(short).doubts[-1]


@pytest.mark.parametrize("words", [[], ["env.item_costs={mail:0.01}"]])
def test_a_log_of_clicks_is_not_told_to_use_yes_or_no(rng, words):
    log = with_propensities(trial(rng, 0.5, rows=20_000), 0.5)
    log.loc[[9000, 12_000, 15_000], ["reward", "propensity"]] = 1, 0.003
    (warning,) = run(log, *words).doubts
    assert "tiny propensities" in warning
    assert "yes or no" not in warning


def test_intervals_on_dates_cover_the_long_run_value():
    found = daily_logs.study(daily_logs.Kind(), range(1000, 1010)).mean()
    assert found[["item values", "policy value", "gain"]].min() >= 0.8  # of ten logs


@pytest.mark.parametrize(("days", "is_alone"), [(1, True), (7, True), (20, False)])
def test_days_stay_whole_or_the_run_says_that_it_holds_for_them_alone(rng, days, is_alone):
    log = with_propensities(trial(rng, 0.5, rows=500 * days, time=np.repeat(np.arange(days), 500)), 0.5)
    found = run(log, "t0=0")
    assert (f"on these {days} date(s) or timestamp(s) alone" in report_for(found).caveats([found])[0]) == is_alone
    assert (found.table("cells.csv")["rows"] == 500).all() == (not is_alone)
