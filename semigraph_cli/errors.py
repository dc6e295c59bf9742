"""Failures that the command line reports as a message, with no traceback."""

from typing import Any


class SemigraphError(Exception):
    """Work that could not be finished.

    Attributes:
        results: The `Results` of the jobs of a sweep that did finish, or None.
    """

    exit_code = 1
    results: Any = None  # of the jobs of a sweep that did finish


class InputError(SemigraphError):
    """A bad setting or file. The message names the key, or the file and line, and the cure."""

    exit_code = 2

    def _render_traceback_(self) -> list[str]:
        """Return the message alone for Jupyter to show, since our frames would not help."""
        return [f"InputError: {self}"]


class UnfitError(InputError):
    """A job that this machine cannot do, for want of a file or of room. With `skip_unfit=true` a sweep goes on."""


class TooLargeError(UnfitError, ValueError):
    """A policy that cannot hold this many users and features."""


class PolicyError(SemigraphError):
    """A policy failed with these hyperparameters. Others may do."""


class NumericalError(PolicyError, FloatingPointError):
    """A computation gave an infinity or a NaN."""


def describe(error: BaseException) -> str:
    """Say what went wrong, and for a failed read or write, what to do about it."""
    if isinstance(error, SemigraphError):
        return str(error)
    if isinstance(error, OSError):
        return (
            f"cannot use {error.filename or 'a file'}: {error.strerror or error}. Free some space or choose "
            "another folder (-o, or the keys hydra.run.dir, hydra.sweep.dir and cache_dir). Finished work is kept."
        )
    if isinstance(error, MemoryError):
        return "out of memory. Lower jobs, env.n_users, env.dim or T."
    return f"{type(error).__name__}: {error}"
