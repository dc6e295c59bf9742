"""`semigraph run`: the jobs, or what Hydra's flags ask about them."""

import argparse
import re
import shlex
from typing import Any

from hydra.experimental.callback import Callback
from hydra.main import _get_rerun_conf

from ..config.compose import opened
from ..config.overrides import hydra_parser, is_sweep, literal, parse_arguments
from ..config.own_keys import with_own_keys
from ..config.report import take_report_keys
from ..errors import InputError
from .completion import complete


class CheckBeforeWork(Callback):
    """A callback that does nothing, kept because users' copies of an earlier conf/config.yaml name it."""


def _hydra_value(value: Any) -> str:
    """Write the value of a `report` key in Hydra's grammar."""
    if isinstance(value, dict):
        return "{" + ",".join(re.sub(r"([ ,:=()])", r"\\\1", key) + f":{literal(value[key])}" for key in value) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(literal, value))}]"
    return literal(value) if isinstance(value, str) else str("null" if value is None else value)


def _describe(options: argparse.Namespace, report_keys: dict[str, Any]) -> None:
    name = options.config_name or "config"
    with opened(options.config_dir, options.config_path) as hydra:
        if options.help or options.hydra_help:
            (hydra.app_help if options.help else hydra.hydra_help)(name, hydra_parser(), options)
            raise SystemExit(0)
        overrides = options.overrides
        if not any(map(is_sweep, overrides)):
            (overrides,) = with_own_keys(hydra, name, [overrides])
        overrides = overrides + [f"++report.{key}={_hydra_value(value)}" for key, value in report_keys.items()]
        if options.cfg:
            hydra.show_cfg(name, overrides, options.cfg, options.package, options.resolve)
        else:
            hydra.show_info(options.info, name, overrides)


def _rerun(options: argparse.Namespace, arguments: list[str], report_keys: dict[str, Any]) -> None:
    from ..launch.plan import Launch
    from ..launch.screen import Screen
    from ..launch.task import run_task

    with opened():
        try:
            config = _get_rerun_conf(options.experimental_rerun, options.overrides)
        except ValueError as error:
            raise InputError(f"--experimental-rerun: {error}") from None
        run_task(Launch(shlex.join(["semigraph", "run", *arguments]), Screen(), report_keys=report_keys), config)


def main(arguments: list[str]) -> int:
    report_keys, others = take_report_keys(arguments)
    options = parse_arguments(others)
    if options.shell_completion:
        complete(options.overrides)
    elif options.help or options.hydra_help or options.cfg or options.info:
        _describe(options, report_keys)
    elif options.resolve:
        raise InputError("--resolve goes with --cfg or --help. Add one, or remove it.")
    elif options.experimental_rerun:
        _rerun(options, arguments, report_keys)
    else:
        from ..api import run

        run(*arguments, auto_sweep=False)
    return 0
