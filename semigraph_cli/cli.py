"""The `semigraph` command: pick the subcommand, and turn errors into messages and exit codes."""

import atexit
import gc
import os
import sys
from importlib import import_module

from .commands import COMMANDS
from .encoding import SPELL
from .errors import InputError, SemigraphError, describe
from .files import CONF
from .release import __version__

_EXAMPLES = """\
  semigraph run algo=semigraphts env=synthetic
  semigraph run -m algo=semigraphts,semits_ind env.gamma=0,5,10
  semigraph run experiment=fig1
  semigraph inspect env=custom env.graph=friends.csv env.interactions=plays.csv
  semigraph run env=log env.log=shown.csv env.items=features.csv
  semigraph fit env.log=shown.csv env.context=[age,city] -o model
  semigraph graph-test env=lastfm
  semigraph report outputs"""


def _usage() -> str:
    commands = "\n".join(f"  {name:<12}{purpose}" for name, purpose in COMMANDS.items())
    groups = "\n".join(
        f"  {group:<12}{', '.join(sorted(file.stem for file in (CONF / group).glob('*.yaml')))}"
        for group in ("env", "algo", "grid", "experiment")
    )
    return (
        "usage: semigraph COMMAND [key=value ...]\n\n"
        "Experiments with contextual bandits whose users are linked by a graph.\n\n"
        f"Commands:\n{commands}\n\nGroups for `run` (group=option):\n{groups}\n\nExamples:\n{_EXAMPLES}\n\n"
        "`semigraph COMMAND --help` lists a command's keys."
    )


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_usage())
    elif arguments[0] == "--version":
        print(f"semigraph {__version__}")
    elif arguments[0] in COMMANDS:
        return import_module(f"{__package__}.commands.{arguments[0].replace('-', '_')}").main(arguments[1:])
    else:
        raise InputError(f"unknown command {arguments[0]!r}. The commands are {', '.join(COMMANDS)}.")
    return 0


def main(arguments: list[str] | None = None) -> int:
    gc.set_threshold(50_000)  # Hydra and Numba make so many small objects that collecting often costs a tenth
    atexit.register(gc.freeze)  # and a last collection, on the way out, costs half a second
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin for 0.1 s after each import
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL, line_buffering=True)
    try:
        return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        print(
            "\nInterrupted. To resume, run the same command again: what finished is kept in cache_dir, unless "
            "that is null.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(130)  # every write is atomic, so there is no need to wait for a thread that is compiling
    except BrokenPipeError:
        os._exit(141)
    except (SemigraphError, OSError, MemoryError) as error:
        print(f"semigraph: error: {describe(error)}", file=sys.stderr)
        return getattr(error, "exit_code", 1)
