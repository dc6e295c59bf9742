"""`semigraph run`: the jobs, or what its flags ask about them."""

import glob
import os
import re
import secrets
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..config.parse import known_keys
from ..config.plugins import loading
from ..config.report import take_report_keys
from ..errors import InputError
from ..files import CONF, user_path
from ..launch.compose import opened, with_own_keys
from ..launch.overrides import Parser, as_typed, is_sweep, literal, run_parser
from ..launch.private import app
from . import COMMANDS

_ASK = "semigraph run -sc query=bash 2>/dev/null"
# Bash completes only what follows the last =, and zsh and fish the whole word.
_BASH = f"""_semigraph() {{
    local IFS=$'\\n' line="${{COMP_LINE:0:COMP_POINT}}"
    COMPREPLY=($(COMP_LINE="$line" {_ASK}))
    if [[ $COMP_WORDBREAKS == *=* && ${{line##* }} == *=* ]]; then COMPREPLY=("${{COMPREPLY[@]#*=}}"); fi
}}
complete -o nospace -o default -F _semigraph semigraph"""
_SCRIPTS = {
    "bash": (_BASH, "complete -r semigraph"),
    "zsh": (
        f'_semigraph() {{ compadd -S "" -- ${{(f)"$(COMP_LINE=$LBUFFER {_ASK})"}} || _files; }}; '
        "(( $+functions[compdef] )) || { autoload -Uz compinit && compinit; }; compdef _semigraph semigraph",
        "compdef -d semigraph",
    ),
    "fish": (f"complete -c semigraph -a '(COMP_LINE=(commandline -cp) {_ASK})'", "complete -e -c semigraph"),
}


# Completion in the shell. Hydra's own scripts cannot call a program that has subcommands.


def _candidates(words: list[str]) -> set[str]:
    """Return the completions of the last word, which may be empty."""
    if len(words) <= 2:
        return set(COMMANDS)
    if words[1] == "report":
        return {f"{key}=" for key in known_keys() if key.startswith("report.") and words[-1].startswith("report.")}
    takes_keys = words[1] in ("run", "graph-test", "inspect", "figures")
    if not takes_keys or words[-2] in ("-o", "--out", "--config-dir", "-cd"):
        return set()
    key, equals, value = words[-1].partition("=")
    if not equals:
        return {f"{key}=" for key in known_keys() - (set() if words[1] == "graph-test" else {"controls"})}
    folders = [CONF, *(user_path(after) for flag, after in pairwise(words) if flag in ("--config-dir", "-cd"))]
    earlier, comma, last = value.rpartition(",")
    options = [
        file.relative_to(Path(top, key)).as_posix()[:-5] for top in folders for file in Path(top, key).rglob("*.yaml")
    ]
    files = [f"{path}/" if os.path.isdir(path) else path for path in glob.glob(glob.escape(last) + "*")]
    return {f"{key}={earlier}{comma}{option}" for option in options or files}


def complete(overrides: list[str]) -> None:
    action, _, shell = overrides[0].partition("=") if len(overrides) == 1 else ("", "", "")
    if action not in ("install", "uninstall", "query") or shell not in _SCRIPTS:
        raise InputError(f"-sc takes install=SHELL or uninstall=SHELL, where SHELL is one of {', '.join(_SCRIPTS)}.")
    if action == "query":
        line = os.environ.get("COMP_LINE", "")
        words = line.split()
        if not line or line[-1].isspace():
            words.append("")
        print(*sorted(each for each in _candidates(words) if each.startswith(words[-1])), sep="\n")
    else:
        install, uninstall = _SCRIPTS[shell]
        print(install if action == "install" else uninstall)


def _hydra_value(value: Any) -> str:
    """Write the value of a `report` key in Hydra's grammar."""
    if isinstance(value, dict):
        return "{" + ",".join(re.sub(r"([ ,:=()])", r"\\\1", key) + f":{literal(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(literal, value))}]"
    return literal(value) if isinstance(value, str) else str("null" if value is None else value)


def _parser() -> Parser:
    """Return the parser of `run`, with those of Hydra's flags that ask a question and run nothing."""
    parser, questions = run_parser(), ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
    parser.add_argument("-h", "--help", action="store_true", help="list the keys")
    parser.add_argument("--hydra-help", action="store_true", help="list these flags")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config")
    parser.add_argument("--resolve", action="store_true", help="with --cfg or --help, resolve interpolations")
    parser.add_argument("-p", "--package", help="with --cfg, the part to print")
    parser.add_argument("-i", "--info", nargs="?", const="all", choices=questions, help="print how Hydra is set up")
    parser.add_argument("-sc", "--shell-completion", action="store_true", help="with install=bash, zsh or fish")
    return parser


def _answer(arguments: list[str]) -> None:
    report_keys, others = take_report_keys(arguments)
    options = _parser().parse_intermixed_args(others)
    options.overrides, name = [*map(as_typed, options.overrides)], options.config_name or "config"
    with opened(options.config_dir, options.config_path) as loader, loading(secrets.token_hex(8), {}):
        if options.help:
            app().app_help(name, _parser(), options)
            return
        overrides = options.overrides
        if not any(map(is_sweep, overrides)):
            (overrides,) = with_own_keys(loader, name, [overrides])
        overrides = overrides + [f"++report.{key}={_hydra_value(value)}" for key, value in report_keys.items()]
        if options.cfg:
            app().show_cfg(name, overrides, options.cfg, options.package, options.resolve)
        else:
            app().show_info(options.info, name, overrides)


def main(arguments: list[str]) -> None:
    """Import the runner only where it is needed, since the shell calls this for each completion."""
    options = _parser().parse_intermixed_args(take_report_keys(arguments)[1])
    if options.shell_completion:
        complete(options.overrides)
    elif options.hydra_help:
        _parser().print_help()
    elif options.help or options.cfg or options.info:
        _answer(arguments)
    elif options.resolve or options.package:
        raise InputError("--resolve and --package go with --cfg. Add that, or remove them.")
    else:
        from ..api import run

        run(*arguments, auto_sweep=False)
