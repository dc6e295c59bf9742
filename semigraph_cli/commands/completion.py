"""Completion in the shell. Hydra's own scripts cannot call a program that has subcommands."""

import glob
import os
from itertools import pairwise
from pathlib import Path

from ..config.parse import known_keys
from ..errors import InputError
from ..files import CONF, user_path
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
