"""Ordinary accidents, after which every call that had returned still counts."""

import itertools
import os
import shutil
import signal
import sqlite3
import stat
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from test_fit import CONTEXT, _elsewhere, fitted, shop  # noqa: F401
from test_late_rewards import clock, decide, scores  # noqa: F401
from test_recommender import VISIT, new, serve, visits
from test_store import STORE, needs_fork, python, sql, worker

import semigraph_cli as sg
from semigraph_cli.errors import InputError
from semigraph_cli.serving.store import Store

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="files have no modes here, and open ones cannot be moved")
DAY = 86_400


def back_up(path):
    with closing(sqlite3.connect(STORE)) as connection:
        connection.execute("VACUUM INTO ?", [path])


def test_a_worker_does_not_write_into_a_store_that_took_the_place_of_its_own():
    old = serve(new(store=STORE), visits(10))
    old.close()
    os.rename(STORE, "old.db")
    serve(new(store=STORE), visits(3)).close()
    with pytest.raises(ValueError, match="another store has taken the place"):
        old.choose("ann", VISIT)
    assert (worker().n_decisions, sg.Recommender.load(store="old.db").n_decisions) == (3, 10)


@needs_fork
def test_nor_does_a_fork():
    printed = python("""
old = sg.Recommender(["a", "b"], store=STORE)
old.choose()
reader, writer = os.pipe()
if (child := os.fork()) == 0:
    os.read(reader, 1)
    try:
        old.choose()
    except ValueError as error:
        print(error, flush=True)
    os._exit(0)
os.rename(STORE, "old.db")
sg.Recommender(["a", "b"], store=STORE).close()
os.write(writer, b"!")
os.waitpid(child, 0)
""")
    assert "another store has taken the place" in printed
    assert worker().n_decisions == 0


def test_a_fork_that_python_is_not_told_of_does_not_use_its_parents_connection(monkeypatch):
    connected, closed = new(store=STORE), new(store=STORE)
    closed.close()
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(ValueError, match="lazy-apps"):
        connected.choose("ann", VISIT)
    assert serve(closed, visits(2)).n_decisions == 2


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("since", [0, 30])
def test_a_worker_goes_on_from_a_restored_backup(in_place, since):
    recommender = serve(new(store=STORE), visits(10))
    back_up("backup.db")
    serve(recommender, visits(10, seed=1))
    if in_place:
        with closing(sqlite3.connect("backup.db")) as backup, closing(sqlite3.connect(STORE)) as store:
            backup.backup(store)
    else:
        recommender.close()
        os.replace("backup.db", STORE)
    if since:
        serve(worker(), visits(since, seed=2))
    with pytest.warns(UserWarning, match="a restore from a backup"):
        serve(recommender, visits(5, seed=3))
    assert (worker().n_decisions, scores(worker())) == (15 + since, scores(recommender))
    assert sql("PRAGMA journal_mode") == [("wal",)]


@needs_posix
def test_a_store_that_is_moved_while_open_takes_no_call_until_it_is_back():
    recommender = serve(new(store=STORE), visits(10))
    os.rename(STORE, "moved.db")
    with pytest.raises(OSError, match="Put it back"):
        recommender.choose("ann", VISIT)
    os.rename("moved.db", STORE)
    serve(recommender, visits(1)).close()
    assert worker().n_decisions == 11


class Named:
    def __init__(self, graph, dim, seed, path):
        pass

    def choose(self, user, contexts):
        return 0

    def update(self, user, contexts, choice, reward):
        pass


@pytest.mark.parametrize("path", [STORE, f"{STORE}-shm"])
def test_no_call_that_is_given_the_stores_path_drops_its_locks(path):
    recommender, log = serve(new(store=STORE), visits(10)), shop(200)
    with pytest.raises(ValueError, match=r"Recommender.load\(store="):
        sg.Recommender.load(path)
    for call in [
        lambda: sg.Recommender.load(path, store=STORE),
        lambda: sg.load_policy(path),
        lambda: recommender.save(path),
        lambda: sg.LinTS(np.zeros((1, 1)), 2).save(path),
        lambda: sg.load_results(path),
        lambda: sg.run("env=lastfm", f"env.data={path}"),
        lambda: sg.run("env=log", "env.log=."),
        lambda: sg.run("env=custom", *(f"env.{key}={path}" for key in ("graph", "interactions"))),
        *(lambda key=key: sg.fit(f"env.{key}={path}", log=log) for key in ("items", "users", "graph")),
    ]:
        with pytest.raises((ValueError, OSError, InputError)):
            call()
    sg.run(f"+algo.path={path}", "T=10", "seeds=1", "figures=false", algos=[Named], quiet=True)
    # Without its locks, another process's exit would now delete the write-ahead log under this one.
    python("import sqlite3; c = sqlite3.connect(STORE); c.execute('SELECT * FROM facts').fetchall(); c.close()")
    serve(recommender, visits(20))
    assert (
        python("import sqlite3; print(*sqlite3.connect(STORE).execute('SELECT count(*) FROM decisions'))") == "(30,)\n"
    )


@pytest.mark.parametrize("store", [None, STORE])
@pytest.mark.parametrize("error", [DAY, 3650 * DAY, -DAY])
def test_a_call_under_a_wrong_clock_does_not_stop_wait(clock, store, error):  # noqa: F811
    recommender = serve(new(store=store, wait=60, max_open=30), visits(3))
    clock.seconds += error
    recommender.choose("ann", VISIT)
    clock.seconds -= error
    for _ in range(20):  # each time after a restart
        ids = [id for id, _ in decide(recommender, 5)]
        clock.seconds += 25
        recommender.reward(ids[-1], 1)  # its wait is not over
        recommender.save("model.npz")
        recommender = sg.Recommender.load("model.npz", store=store)
    assert (recommender.n_open, len(recommender.take_log())) == (8, 94)
    if store:
        assert (recommender.prune(DAY / 2), recommender.prune(60)) == (0, 94)


def test_nor_does_it_hold_up_the_learning_or_settle(clock):  # noqa: F811
    recommender = new(wait=60)
    clock.seconds += DAY
    recommender.choose("ann", VISIT)
    clock.seconds -= DAY
    serve(recommender, visits(5))
    clock.seconds += 61
    assert (recommender.n_open, recommender.n_pending) == (0, 0)
    clock.seconds += DAY
    recommender.choose("ann", VISIT)
    clock.seconds -= DAY
    assert recommender.settle() == 1


@pytest.fixture
def _signals_interrupt():
    earlier = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in earlier.items():
        signal.signal(number, handler)


def interrupted(call, step, number):
    """Make a call, with a signal before this many lines of it have run. Return whether it has that many."""
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == step:
            signal.raise_signal(number)
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    assert next(lines) <= step, "the signal was lost"
    return False


@pytest.mark.parametrize("store", [None, STORE])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.usefixtures("_signals_interrupt")
def test_an_interrupt_at_any_line_leaves_a_call_whole_or_undone(store, number):
    recommender, rewarded = serve(new(store=store), visits(5)), []

    def call():
        first, second = (recommender.choose(f"u{len(rewarded)}", VISIT).id for _ in range(2))
        for id in (second, first):
            recommender.reward(id, 1)
            rewarded.append(id)

    with ThreadPoolExecutor(1) as other_thread:
        for step in itertools.count(0, 3):
            was_cut = interrupted(call, step, number)
            other_thread.submit(recommender.settle).result(timeout=60)
            assert (recommender.n_open, recommender.n_pending) == (0, 0)
            if not was_cut:
                break
    log = recommender.take_log().set_index("decision")
    assert step > 200
    assert len(log) == log.index.nunique() == recommender.n_decisions
    assert set(log["reward"][rewarded]) == {1}
    if store:
        assert scores(worker()) == scores(recommender)
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(number)


@pytest.mark.usefixtures("_signals_interrupt")
def test_a_call_that_waits_for_a_locked_store_can_be_interrupted():
    recommender = new(store=STORE)
    with closing(sqlite3.connect(STORE, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt) as caught:
            recommender.choose("ann", VISIT)
    assert not isinstance(caught.value.__context__, TimeoutError)
    assert serve(recommender, visits(1)).n_decisions == 1


def test_fit_keeps_a_model_that_serves_through_a_store(cli):
    for name, rows in [("one.csv", 200), ("other.csv", 300)]:
        shop(rows).to_csv(name, index=False)
    words, path = ["fit", CONTEXT, "algo=additive", "figures=false", "-o", "model"], "model/recommender.npz"
    cli(*words, "env.log=one.csv")
    sg.Recommender.load(path, store=STORE).choose("ann", VISIT)
    said = cli(*words, "env.log=other.csv", code=2).err
    assert "serves through a decision store" in said
    assert sg.Recommender.load(path, store=STORE).n_decisions == 1
    os.remove(said.rpartition("delete ")[2].strip().removesuffix("."))
    cli(*words, "env.log=other.csv")


def log_size():
    return Path(f"{STORE}-wal").stat().st_size


def test_a_busy_store_is_backed_up_and_pruned():
    recommender, stop = serve(new(store=STORE), visits(600)), threading.Event()

    def work():
        busy = worker()
        while not stop.wait(0.001):
            serve(busy, visits(1))

    with closing(sqlite3.connect(STORE, isolation_level=None)) as reader:  # a long one lets the log grow
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM facts").fetchall()
        serve(recommender, visits(600))
        assert log_size() > 10 * 2**20
    with ThreadPoolExecutor(2) as pool:
        workers = [pool.submit(work) for _ in range(2)]
        try:
            back_up("backup.db")
            assert recommender.prune(0) >= 1200
            assert log_size() < 5 * 2**20
        finally:
            stop.set()
        [each.result() for each in workers]
    assert sg.Recommender.load(store="backup.db").n_decisions >= 1200
    assert scores(worker()) == scores(recommender)


def test_no_worker_can_commit_during_a_checkpoint(monkeypatch):
    """SQLite before 3.51.3 could otherwise damage the file."""
    connect, refusals = Store._new_connection, []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(sqlite3.connect(STORE, timeout=0)) as other:
                try:
                    other.execute("BEGIN IMMEDIATE")
                    refusals.append(False)
                except sqlite3.OperationalError:
                    refusals.append(True)

    def traced(*arguments):
        (connection := connect(*arguments)).set_trace_callback(try_to_write)
        return connection

    monkeypatch.setattr(Store, "_new_connection", traced)
    recommender = serve(new(store=STORE), visits(500))
    assert recommender._journal.store._run("PRAGMA wal_autocheckpoint") == [(0,)]
    assert (set(refusals), log_size() < 5 * 2**20) == ({True}, True)


@needs_posix
def test_only_the_owner_can_read_new_files(request):
    umask = os.umask(0o022)
    request.addfinalizer(lambda: os.umask(umask))
    recommender = serve(new(store=STORE), visits(3))
    recommender.save("model.npz")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in Path().iterdir()}
    assert modes == dict.fromkeys(["model.npz", STORE, f"{STORE}-wal", f"{STORE}-shm"], 0o600)
    for name in ("model.npz", "group.db"):  # as an owner may choose
        Path(name).touch()
        os.chmod(name, 0o660)
    new(store="group.db").save("model.npz")
    assert {stat.S_IMODE(os.stat(name).st_mode) for name in ("model.npz", "group.db")} == {0o660}


@needs_posix
def test_nor_can_others_read_a_stores_rows_in_the_cache(request):
    umask = os.umask(0o022)
    request.addfinalizer(lambda: os.umask(umask))
    recommender = serve(new(store=STORE), visits(50))
    recommender.reward(recommender.choose("ann@example.org", VISIT).id, 1)
    sg.run("env=log", f"env.log={STORE}", "algo=random", "seeds=1", "figures=false", "cache_dir=cache", quiet=True)
    files = [path for path in Path().rglob("*") if path.is_file() and not path.name.startswith(STORE)]
    modes = [stat.S_IMODE(path.stat().st_mode) for path in files if b"ann@example.org" in path.read_bytes()]
    assert modes == [0o600]


def test_a_network_file_system_is_refused_for_serving_but_not_for_reading(monkeypatch, cli):
    serve(new(store="net/local/decisions.db"), visits(5)).close()
    shutil.copy("net/local/decisions.db", "net/old.db")
    mounts = {Path.cwd().anchor: "ext4", os.path.realpath("net"): "nfs4", os.path.realpath("net/local"): "xfs"}
    mounts = [SimpleNamespace(mountpoint=folder, fstype=kind) for folder, kind in mounts.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    for call in (lambda: new(store="net/new.db"), lambda: sg.Recommender.load(store="net/old.db")):
        with pytest.raises(ValueError, match="network file system"):
            call()
    assert not os.path.exists("net/new.db")
    assert sg.Recommender.load(store="net/local/decisions.db").n_decisions == 5
    assert "5 rows" in cli("inspect", "env=log", "env.log=net/old.db").out
