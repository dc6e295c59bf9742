"""Hold signals back while a recommender changes.

Python runs a handler between any two steps of the main thread. One that raises, as Ctrl-C does, would leave a lock
held or a change half made, and one that saves the recommender would save that half.
"""

# The public module wraps these functions in enums, which would add a quarter to the time of a choice.
import _signal
import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


class HeldSignals:
    """Stands in for the program's handlers from `hold` until `release`. In any thread but the main one it is idle."""

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], Any]] = {}
        self._caught: list[tuple[int, FrameType | None]] = []
        self._is_holding = False

    def _catch(self, number: int, frame: FrameType | None) -> None:
        self._caught.append((number, frame))
        if not self._is_holding:  # another signal's handler may have cut `hold` or `release` short
            self.deliver()

    def hold(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if callable(handler := _signal.getsignal(number)):
                    self._handlers[number] = handler
                    _signal.signal(number, self._catch)
            self._is_holding = True

    def deliver(self) -> None:
        """Run the handlers of the signals that have come. Call it where an exception does no harm."""
        while self._caught:
            number, frame = self._caught.pop(0)
            self._handlers[number](number, frame)

    def release(self) -> None:
        self._is_holding = False
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)
        self.deliver()
