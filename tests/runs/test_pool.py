"""Units share the cores, and never use more of them or more memory than they are given."""

import threading

import pytest

from semigraph_cli.experiment import pool


@pytest.mark.parametrize(
    ("count", "threads", "spare", "most_open"), [(5, 2, 1, 3), (5, 2, 0, 2), (4, 2, 9, 2), (5, 3, 1, 3), (3, 1, 9, 1)]
)
def test_odd_units_take_turns_if_there_is_memory_for_them(count, threads, spare, most_open, monkeypatch):
    monkeypatch.setattr(pool, "_TURN_SECONDS", -1)
    opened, running, peaks, crowded = set(), set(), [], threading.Event()

    def task(number):
        def play(advance):
            opened.add(number)
            for _ in range(5000):
                running.add(number)
                peaks.append((len(opened), len(running)))
                if len(opened) >= most_open:
                    crowded.set()
                done = crowded.wait(0.001)
                running.remove(number)
                advance(1)
                if done:
                    break
            opened.remove(number)
            return number

        return play

    assert pool.run_all([*map(task, range(count))], threads, lambda rounds: None, spare) == [*range(count)]
    assert max(tasks for tasks, _ in peaks) == most_open
    assert max(cores for _, cores in peaks) <= threads
