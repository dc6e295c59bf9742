"""Workers that share a decision store."""

import copy
import os
import pickle
import runpy
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import FEW, ROOT, follow, mostly_slow
from test_fit import CONTEXT, _elsewhere, fitted, shop  # noqa: F401
from test_late_rewards import clock, decide, scores  # noqa: F401
from test_recommender import ITEMS, KINDS, SHOES, VISIT, new, serve, visits

import semigraph_cli as sg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STORE = "decisions.db"
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


def worker(**options):
    return sg.Recommender.load(store=STORE, **options)


def sql(statement, path=STORE):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def python(source):
    """Run a program in a process of its own, and return what it printed."""
    prelude = f"import os, semigraph_cli as sg\nSTORE, VISIT = {STORE!r}, {VISIT}\n"
    done = subprocess.run([sys.executable, "-c", prelude + source], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "algo", mostly_slow([*FEW, "additive", "acts", "dyclu", "club", "gts", "colin"], ["auto", "additive"])
)
def test_workers_of_any_policy_hold_the_same_model(algo):
    fitted(CONTEXT, f"algo={algo}", log=shop(120), graph=nx.path_graph(5)).save("model.npz")
    workers = [sg.Recommender.load("model.npz", store=STORE, seed=0) for _ in range(2)]
    rng, waiting = np.random.default_rng(0), []
    for t, (user, context, _, draw) in enumerate(visits(90, users=4)):
        one, other = rng.choice(workers, 2)
        waiting.append(one.choose(user, context, friends=["1"]).id)
        one.scores(user, context)
        if t % 3 == 2:
            while len(waiting) > 1:
                other.reward(waiting.pop(rng.integers(len(waiting))), draw)
        if t == 45:
            one.save("halfway.npz")
    workers += [sg.Recommender.load("halfway.npz", store=STORE), worker()]
    for user in ("u1", "1", "unseen"):
        first, *others = (each.scores(user, VISIT).to_dict() for each in workers)
        assert others == [first] * 3
    assert {(each.n_decisions, each.n_open) for each in workers} == {(90, 1)}


def test_workers_learn_what_one_recommender_would():
    workers, alone = [new(store=STORE), new(store=STORE)], new()
    for t, (user, context, _, draw) in enumerate(visits(300)):
        item = [ITEMS[t % 3]]
        workers[t % 2].reward(workers[t % 5 % 2].choose(user, context, item).id, draw)
        alone.reward(alone.choose(user, context, item).id, draw)
    assert scores(workers[0]) == pytest.approx(scores(alone))
    columns = ["user", "item", "reward", *KINDS]
    pd.testing.assert_frame_equal(workers[1].take_log()[columns], alone.take_log()[columns])
    assert (len(workers[0].take_log()), sql("SELECT count(*) FROM decisions")) == (0, [(300,)])


def test_a_reward_counts_once_whichever_workers_get_it():
    one, other = new(store=STORE), new(store=STORE)
    decision = one.choose("ann", VISIT)
    other.reward(decision.id, 1)
    for each in (one, other, worker()):
        with pytest.raises(ValueError, match="no open decision"):
            each.reward(decision.id, 0)
    assert one.take_log()["reward"].tolist() == [1]


def test_users_friends_items_and_settings_reach_the_other_workers():
    one, other, alone = (new(SHOES, traits={"size": float}, **store) for store in [{"store": STORE}] * 2 + [{}])
    for each in (one, alone):
        each.add_item("boot", {"price": 3, "heel": 2})
        each.add_user("bo", ["u1"], {"size": 44})
        each.explore, each.wait, each.max_open, each.default_reward = 0.5, 3600, 70, -1
        for t in range(40):
            each.reward(each.choose("u1", VISIT, [["boot", "flat"][t % 2]]).id, t % 2)
    assert (other.items, other.explore, other.wait, other.max_open) == ([*SHOES.index, "boot"], 0.5, 3600, 70)
    assert other.scores("bo", VISIT).to_dict() == pytest.approx(alone.scores("bo", VISIT).to_dict())
    assert not other.scores("bo", VISIT).equals(other.scores("unseen", VISIT))
    other.reward(other.choose("bo", VISIT).id, 1)
    assert one.take_log()["size"].tolist()[-1] == 44
    assert new(SHOES, traits={"size": float}, store=STORE).wait == 3600


def draws(recommender):
    decisions = [recommender.choose(None, VISIT) for _ in range(40)]
    return "".join(each.item[0] for each in decisions), {each.id for each in decisions}


def test_each_worker_has_its_own_draws_and_ids():
    new(explore=1).save("model.npz")
    workers = [sg.Recommender.load("model.npz", store=STORE, seed=seed) for seed in (None, None, 7, 7)]
    workers += [copy.deepcopy(workers[0]), *(sg.Recommender.load("model.npz", seed=seed) for seed in (7, 8))]
    items, ids = zip(*map(draws, workers), strict=True)
    assert (len(set(items)), len(set().union(*ids)), workers[0].n_decisions) == (7, 280, 200)
    assert draws(sg.Recommender.load("model.npz", seed=7)) == (items[5], ids[5])
    assert draws(sg.Recommender.load("model.npz", store="other.db", seed=7))[0] != items[0]
    assert (
        draws(sg.Recommender.load("model.npz", store="a.db", seed=7))[0]
        == draws(new(explore=1, store="b.db", seed=7))[0]
    )


@needs_fork
def test_each_fork_has_its_own_draws_and_ids():
    new(explore=1).save("model.npz")
    printed = python("""
for options in [{}, {"store": STORE}, {"store": STORE, "seed": 1}]:
    recommender = sg.Recommender.load("model.npz", **options)
    recommender.choose(None, VISIT)
    for is_last in (False, False, True):
        if is_last or (child := os.fork()) == 0:
            decisions = [recommender.choose(None, VISIT) for _ in range(40)]
            print("".join(each.item[0] for each in decisions), *(each.id for each in decisions), flush=True)
            if not is_last:
                os._exit(0)
        else:
            os.waitpid(child, 0)
""")
    assert len(set(printed.split())) == 9 * 41
    assert worker().n_open == 2 * 121


def test_threads_and_workers_that_start_together_lose_nothing():
    def work(seed):
        return serve(new(store=STORE), visits(100, seed))

    with ThreadPoolExecutor(4) as pool:
        workers = list(pool.map(work, range(4)))
        list(pool.map(lambda seed: serve(workers[0], visits(50, seed)), range(4)))
    assert [scores(each) for each in workers] == [scores(worker())] * 4
    assert workers[1].take_log()["decision"].nunique() == 600


@pytest.mark.slow
def test_a_killed_worker_loses_nothing():
    """The benchmark checks every acknowledged call against the store, and fails if one is missing or doubled."""
    command = [sys.executable, "-m", "benchmarks.speed.workers", "--decisions=1500", "--kills=2", "--algos=auto"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@needs_fork
def test_a_full_disk_is_an_error_that_loses_nothing():
    new(store=STORE).close()
    printed = python("""
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
recommender, most = sg.Recommender.load(store=STORE), resource.getrlimit(resource.RLIMIT_FSIZE)[1]
made = rewarded = 0
for limit in range(100_000, 500_000, 9000):  # bytes, so that each kind of write has its turn to fail
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most))
    try:
        while True:
            if made == rewarded:
                decision = recommender.choose(f"u{made % 7}", VISIT | {"age": made})
                made += 1
            recommender.reward(decision.id, made % 2)
            rewarded += 1
    except OSError as error:
        assert "Free some disk space" in str(error) and STORE in str(error), error
    assert (recommender.n_decisions, recommender.n_open) == (made, made - rewarded)
print(repr((made, rewarded, recommender.scores("u1", VISIT).to_dict())), flush=True)
os._exit(0)
""")
    restarted = worker()
    assert printed.strip() == repr((restarted.n_decisions, len(restarted.take_log()), scores(restarted)))
    assert restarted.n_decisions > 5
    assert sql("PRAGMA integrity_check") == [("ok",)]


def test_a_store_takes_over_the_open_decisions_and_the_log_of_a_saved_recommender():
    recommender = serve(new(), visits(20))
    (early, _), (late, _) = decide(recommender, 2)
    recommender.reward(late, 1)
    recommender.save("model.npz")
    shared = sg.Recommender.load("model.npz", store=STORE)
    for each in (worker(), recommender):
        each.reward(early, 0)
    assert scores(shared) == scores(recommender)
    pd.testing.assert_frame_equal(shared.take_log(), recommender.take_log())


def test_pruning_shrinks_the_store_and_keeps_the_model(clock):  # noqa: F811
    busy, idle = new(store=STORE), new(store=STORE)
    idle.save("old.npz")
    serve(busy, visits(2500))
    clock.seconds += 100
    serve(busy, visits(10, seed=1))
    waiting, before = busy.choose("ann", VISIT), scores(busy)
    size = sum(path.stat().st_size for path in Path().glob(f"{STORE}*"))
    assert (busy.prune(older_than=1000), busy.prune(older_than=50)) == (0, 2500)
    assert sum(path.stat().st_size for path in Path().glob(f"{STORE}*")) < size / 5
    workers = [busy, idle, worker(), sg.Recommender.load("old.npz", store=STORE), new(store=STORE)]
    assert [scores(each) for each in workers] == [before] * 5
    idle.reward(waiting.id, 1)
    assert len(busy.take_log()) == 11
    with pytest.raises(ValueError, match="only a recommender with a store"):
        new().prune(0)


def test_a_file_that_is_ahead_of_its_store_gives_way():
    recommender = serve(new(store=STORE), visits(20))
    recommender.close()
    shutil.copy(STORE, "backup.db")
    before = scores(recommender)
    serve(recommender, visits(20)).save("model.npz")
    with pytest.warns(UserWarning, match="as after a power cut or a restore"):
        restored = sg.Recommender.load("model.npz", store="backup.db")
    assert (restored.n_decisions, scores(restored)) == (20, before)


def test_a_pickle_is_another_worker_while_the_store_is_there():
    recommender = new(store=STORE)
    pickled, decision = pickle.dumps(recommender), recommender.choose("ann", VISIT)
    pickle.loads(pickled).reward(decision.id, 1)
    assert recommender.n_open == 0
    recommender.close()
    os.rename(STORE, "moved.db")
    with pytest.warns(UserWarning, match="is gone"):
        assert pickle.loads(pickled).choose("ann", VISIT).item in ITEMS


def edited(statement):
    serve(new(store=STORE), visits(5)).close()
    sql(statement)


@pytest.mark.parametrize(
    ("prepare", "said"),
    [
        (lambda: new(["x", "y"], store=STORE).close(), "the store of another recommender"),
        (lambda: sql("CREATE TABLE orders (id)"), "another program's database"),
        (lambda: Path(STORE).write_text("user,item,reward\n" * 99), "not a decision store"),
        (lambda: edited("PRAGMA user_version = 99"), "format 99.*upgrade"),
        (lambda: (new(store=STORE).close(), os.truncate(STORE, 9000)), "damaged"),
        (lambda: edited("DELETE FROM events WHERE position = 2"), "damaged: it lacks its event 2"),
        (lambda: edited("DELETE FROM events WHERE position = 4"), "damaged: it lacks its event 4"),
        (lambda: edited("UPDATE decisions SET entry = replace(entry, ', 3, ', ', 9, ')"), "damaged.*been changed"),
        (lambda: edited("DELETE FROM decisions"), "damaged"),
        (lambda: edited("DELETE FROM facts"), "damaged"),
        (lambda: edited("DELETE FROM snapshot"), "damaged"),
    ],
)
def test_a_file_that_is_not_its_store_is_refused_and_left_alone(prepare, said):
    prepare()
    before = Path(STORE).read_bytes()
    with pytest.raises(ValueError, match=said):
        new(store=STORE)
    assert Path(STORE).read_bytes() == before


@pytest.mark.parametrize("entry", ["'[1, 2]'", "replace(entry, ', 3, ', ', [7], ')", "'{'"])
def test_a_damaged_store_is_no_log(cli, entry):
    edited(f"UPDATE decisions SET entry = {entry}")
    assert f"{STORE} is damaged" in cli("inspect", "env=log", f"env.log={STORE}", code=2).err


def test_a_store_needs_a_file():
    for call, error, said in [
        (lambda: new(store=":memory:"), ValueError, "path of a file"),
        (lambda: new(store="."), OSError, "cannot open the store"),
        (worker, ValueError, "no decision store at"),
        (sg.Recommender.load, ValueError, "give the path"),
        (lambda: new(store=STORE, explore=2), ValueError, "explore"),
    ]:
        with pytest.raises(error, match=said):
            call()
    assert os.listdir() == []


def test_a_store_is_a_log_for_run_inspect_and_fit(cli, clock):  # noqa: F811
    recommender, words = serve(new(store=STORE, wait=60), visits(600)), [f"env.log={STORE}", CONTEXT, "figures=false"]
    recommender.take_log().to_csv("log.csv", index=False)
    for id, click in decide(recommender, 50)[1:]:  # clicks whose silences are still to come must not be read
        if click:
            recommender.reward(id, click)
    assert "that come after an open one" in cli("inspect", "env=log", *words).out
    algos = ["algo=random,additive", "env.learn=all"]
    cli("run", "-m", "env=log", *words, *algos, "hydra.sweep.dir=store")
    cli("run", "-m", "env=log", *words, "env.log=log.csv", *algos, "hydra.sweep.dir=csv")
    assert sg.load_results("store").summary["value"].tolist() == sg.load_results("csv").summary["value"].tolist()
    assert sorted(fitted(*words).items) == sorted(ITEMS)
    # Had reading dropped this process's locks, another's exit would now delete the write-ahead log under it.
    python("sg.Recommender.load(store=STORE).close()")
    recommender.choose("ann", VISIT)
    assert python("print(sg.Recommender.load(store=STORE).n_decisions)") == "651\n"


def test_a_store_with_nothing_to_read_or_with_only_clicks_says_so(cli):
    recommender = new(store=STORE)
    clicks = decide(recommender, 300)
    assert "Reward or settle some first" in cli("inspect", "env=log", f"env.log={STORE}", code=2).err
    for id, click in clicks[:30] + clicks[40:]:
        recommender.reward(id, click)
    said = cli("inspect", "env=log", f"env.log={STORE}")
    assert "10 decisions among these 290 were never closed" in said.out + said.err
    assert len(recommender.take_log()) == 290


def test_without_wait_no_log_has_the_clicks_without_the_silences(cli):
    shared, alone = new(store=STORE), new()
    for recommender in (shared, alone):
        serve(recommender, visits(200))
        clicks = [click and recommender.reward(id, click) is None for id, click in decide(recommender, 300, seed=1)]
        in_turn = 200 + clicks.index(0)
        if recommender is shared:
            assert f"{in_turn} rows" in cli("inspect", "env=log", f"env.log={STORE}").out
        assert len(recommender.take_log()) == in_turn
        recommender.settle()
        assert recommender.take_log()["reward"].tolist() == clicks[in_turn - 200 :]


def test_the_guide(cli, tmp_path, clock):  # noqa: F811
    evaluate, refit = follow("docs/how-to/workers.md", tmp_path)
    log, words = (
        pd.read_csv("docs/example/shop.csv", nrows=300),
        [word for word in refit[2:-2] if "env.log" not in word],
    )
    fitted(*words, "algo=additive", log=log).save("outputs/model/recommender.npz")
    one, other = (runpy.run_path("app.py")["app"].test_client() for _ in range(2))
    for visit in log.to_dict("records"):
        context = {name: visit[name] for name in ("weekend", "device", "basket")}
        decision = one.post("/choose", json={"user": visit["user"], "context": context}).json
        if visit["reward"]:
            assert [each.post(f"/click/{decision['id']}").status_code for each in (other, one)] == [200, 400]
    clock.seconds += 3601
    assert "context lacks" in other.post("/choose", json={}).json["error"]
    cli(*evaluate[1:], "figures=false", "hydra.sweep.dir=evaluated")
    assert sg.load_results("evaluated").summary["logged_value"][0] == pytest.approx(log["reward"].mean(), abs=0.03)
    cli(*refit[1:], "figures=false", "algo=additive")
    assert sg.Recommender.load("outputs/refitted/recommender.npz", store="new.db").choose("ann", context).item
    clock.seconds += 31 * 86_400
    runpy.run_path("prune.py")
    assert (sql("SELECT count(*) FROM decisions"), sg.Recommender.load("backup.npz").n_decisions) == ([(0,)], 300)
