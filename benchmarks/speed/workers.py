"""Worker processes on one decision store: how many decisions they serve, and whether a kill loses any.

Each worker makes decisions, and rewards those that the next worker has acknowledged. It appends a line to a file of its
own after each call has returned. At the end those lines are checked against the store, and a failure is an error.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
import zlib
from collections import Counter
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import semigraph_cli as sg
from benchmarks.speed.serving import COLUMNS, fitted_on_visits, visits

WORKERS, USERS = 3, 100
VISIT = dict.fromkeys(COLUMNS, 0.5)
SPAWN = multiprocessing.get_context("spawn")


def reward_of(id: str) -> float:
    return float(zlib.crc32(id.encode()) % 3 == 0)


def lines_of(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines()]


def next_line(file: TextIO) -> str:
    """Return the next line of a file that another process appends to, or "". A read can catch half of a write."""
    line = file.readline()
    while line and not line.endswith("\n"):
        line += file.readline()
    return line


def scores_of(recommender: sg.Recommender) -> str:
    return str([recommender.scores(str(user), VISIT).to_dict() for user in range(USERS)])


def work(folder: Path, place: int, quota: int, ready: Event, start: Path) -> None:
    """Serve until this worker has made its quota and rewarded the next one's. A restart goes on from the files."""
    threadpool_limits(1)
    recommender = sg.Recommender.load(folder / "model.npz", store=folder / "decisions.db")
    made, rewarded = (len(lines_of(folder / f"{kind}{place}")) for kind in ("choose", "reward"))
    frame = visits(quota, USERS, place)[0]
    users, contexts = frame["user"].tolist(), frame[COLUMNS].to_dict("records")
    ready.set()
    while not start.exists():
        time.sleep(0.001)
    with (
        open(folder / f"choose{place}", "a", buffering=1) as choices,
        open(folder / f"reward{place}", "a", buffering=1) as rewards,
        open(folder / f"choose{(place + 1) % WORKERS}") as theirs,
    ):
        for _ in range(rewarded):
            theirs.readline()
        while made < quota or rewarded < quota:
            if made < quota:
                began = time.perf_counter()
                decision = recommender.choose(users[made], contexts[made])
                choices.write(f"{decision.id} {time.perf_counter() - began} {decision.item}\n")
                made += 1
            if line := next_line(theirs):
                id, began, outcome = line.split()[0], time.perf_counter(), "taken"
                try:
                    recommender.reward(id, reward_of(id))
                except ValueError:  # it was stored just before a kill, and not acknowledged
                    outcome = "refused"
                rewards.write(f"{id} {time.perf_counter() - began} {outcome}\n")
                rewarded += 1
            elif made == quota:
                time.sleep(0.001)
            if place == 1 and made % 2000 == 0 and made < quota:
                recommender.save(folder / "model.npz")
    while not (folder / "finished").exists():
        time.sleep(0.01)
    (folder / f"scores{place}").write_text(scores_of(recommender))


def count(folder: Path, name: str) -> int:
    return (folder / name).read_bytes().count(b"\n")


def serve(folder: Path, quota: int, kills: int) -> float:
    """Run the workers, and kill the first so many times. Return the seconds from their start to the last reward."""

    def launch(place: int) -> multiprocessing.process.BaseProcess:
        ready = SPAWN.Event()
        process = SPAWN.Process(target=work, args=(folder, place, quota, ready, folder / "started"), daemon=True)
        process.start()
        while not ready.wait(0.1):
            assert process.is_alive(), "a worker could not start"
        return process

    def wait_for(name: str, lines: float, pause: float) -> None:
        while count(folder, name) < lines:
            assert all(process.is_alive() for process in processes), "a worker failed"
            time.sleep(pause)

    for place in range(WORKERS):
        (folder / f"choose{place}").touch()
        (folder / f"reward{place}").touch()
    processes = [launch(place) for place in range(WORKERS)]
    (folder / "started").touch()
    began = time.perf_counter()
    for kill in range(1, kills + 1):
        wait_for("choose0", quota * kill / (kills + 1), 0.005)
        processes[0].kill()
        processes[0].join()
        processes[0] = launch(0)
    for place in range(WORKERS):
        wait_for(f"reward{place}", quota, 0.1)
    seconds = time.perf_counter() - began
    sg.Recommender.load(store=folder / "decisions.db").settle(reward=-1)  # those stored just before a kill
    (folder / "finished").touch()
    for process in processes:
        process.join()
    return seconds


def failures(folder: Path, kills: int) -> list[str]:
    """Check the acknowledged calls against the store, and the workers against a new one that replays all of it."""
    choices, rewards = (
        [line for place in range(WORKERS) for line in lines_of(folder / f"{kind}{place}")]
        for kind in ("choose", "reward")
    )
    replayed = sg.Recommender.load(store=folder / "decisions.db")
    log = replayed.take_log()
    stored = dict(zip(log["decision"], zip(log["item"], log["reward"], strict=True), strict=True))
    scores = {(folder / f"scores{place}").read_text() for place in range(WORKERS)}
    chosen, rewarded = (sorted(line[0] for line in lines) for lines in (choices, rewards))
    checks = {
        "an acknowledged decision is lost": any(id not in stored or stored[id][0] != item for id, _, item in choices),
        "a reward is lost": any(id in stored and stored[id][1] != reward_of(id) for id, _, _ in rewards),
        "the benchmark did not reward each decision once": chosen != rewarded,
        "a decision is in the log twice": len(stored) != len(log) or replayed.n_decisions != len(log),
        "the store has more unacknowledged decisions than there were kills": len(log) > len(choices) + kills,
        "more rewards were refused than there were kills": Counter(line[2] for line in rewards)["refused"] > kills,
        "a reward has not been learnt": replayed.n_pending > 0,
        "the workers' scores differ": scores != {scores_of(replayed)},
    }
    return [name for name, failed in checks.items() if failed]


def latencies(folder: Path) -> dict[str, float]:
    found = {}
    for kind in ("choose", "reward"):
        times = [1e3 * float(line[1]) for place in range(WORKERS) for line in lines_of(folder / f"{kind}{place}")]
        names = (f"{kind} {name}, ms" for name in ("p50", "p99", "max"))
        found |= dict(zip(names, np.percentile(times, [50, 99, 100]), strict=True))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=30_000)
    parser.add_argument("--kills", type=int, default=0, help="how often one worker is killed and restarted")
    parser.add_argument("--algos", default="auto,additive")
    options, results = parser.parse_args(), {}
    for algo in options.algos.split(","):
        with tempfile.TemporaryDirectory() as name:
            folder, quota = Path(name), options.decisions // WORKERS
            fitted_on_visits(algo, USERS).save(folder / "model.npz")
            seconds = serve(folder, quota, options.kills)
            if failed := failures(folder, options.kills):
                sys.exit(f"{algo}: {'; '.join(failed)}")
            size = (folder / "decisions.db").stat().st_size / (WORKERS * quota)
            results[algo] = {"decisions a second": WORKERS * quota / seconds, **latencies(folder), "bytes each": size}
    print(f"{WORKERS} workers on {os.cpu_count()} cores, {options.decisions:,} decisions, {options.kills} kill(s)")
    print(f"{pd.DataFrame(results).round(2).to_string()}\nNothing was lost or doubled, and the workers' scores agree.")


if __name__ == "__main__":
    main()
