"""The `semigraph` command: pick the subcommand, and turn errors into messages and exit codes."""

import atexit
import gc
import os
import sys
from pkgutil import resolve_name

from ..errors import InputError, SemigraphError, describe
from ..files import CONF
from ..release import __version__

# Each command's function, which is imported only when it is needed, and its purpose
COMMANDS = {
    "run": ("run:main", "Tune, evaluate, and write CSVs and figures; -m sweeps"),
    "graph-test": ("commands:graph_test", "Does the graph help? Compare it with shuffled graphs, and with none"),
    "fit": ("commands:fit", "Learn from a log, say what that policy should earn, and save it to serve"),
    "inspect": ("commands:inspect", "Show what is read from your tables, and every warning, without running"),
    "write-log": ("write_log:main", "Write the log of a simulation, on which to try env=log"),
    "report": ("commands:report", "Rebuild the table, figures and page from finished runs"),
    "rerun": ("commands:rerun", "Repeat a stored run or sweep with its own code, and say whether the results agree"),
    "bench": ("bench:main", "Time per round as users, features and arms grow"),
    "figures": ("figures:main", "The paper's Figures 1 to 4"),
}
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
    commands = "\n".join(f"  {name:<12}{purpose}" for name, (_, purpose) in COMMANDS.items())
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


def _dispatch(arguments: list[str]) -> None:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_usage())
    elif arguments[0] == "--version":
        print(f"semigraph {__version__}")
    elif arguments[0] in COMMANDS:
        resolve_name(f"{__name__}.{COMMANDS[arguments[0]][0]}")(arguments[1:])
    else:
        raise InputError(f"unknown command {arguments[0]!r}. The commands are {', '.join(COMMANDS)}.")


def main(arguments: list[str] | None = None) -> int:
    gc.set_threshold(50_000)  # Hydra and Numba make so many small objects that collecting often costs a tenth
    atexit.register(gc.freeze)  # and a last collection, on the way out, costs half a second
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin for 0.1 s after each import
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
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
    return 0
