"""Tasks share the cores, and never take more threads or memory than they are given."""

import threading
import time

import pytest

from semigraph_cli.runner import parallel


@pytest.mark.parametrize(
    ("count", "threads", "cores", "spare", "most_open"),
    [(5, 2, 2, 1, 3), (5, 2, 2, 0, 2), (5, 2, 8, 1, 2), (4, 2, 2, 9, 2), (5, 3, 3, 1, 3), (3, 1, 1, 9, 1)],
)
def test_odd_tasks_run_beside_the_others_only_with_room_and_no_core_to_take(
    count, threads, cores, spare, most_open, monkeypatch
):
    monkeypatch.setattr(parallel, "cores", lambda: cores)
    opened, peaks, crowded = set(), [], threading.Event()

    def task(number):
        def play(advance):
            opened.add(number)
            peaks.append(len(opened))
            if len(opened) >= most_open:
                crowded.set()
            crowded.wait(10)
            time.sleep(0.01)  # in which a thread too many would start
            opened.remove(number)
            return number

        return play

    assert parallel.run_all([*map(task, range(count))], threads, lambda rounds: None, spare) == [*range(count)]
    assert max(peaks) == most_open


def test_a_failure_starts_no_more_tasks():
    started = []
    with pytest.raises(ZeroDivisionError):
        parallel.run_all([lambda advance: 1 / 0, started.append], 1, print)
    assert started == []
