"""`semigraph run`: the jobs, or what Hydra's flags ask about them."""

import argparse
import shlex

from hydra.experimental.callback import Callback
from hydra.main import _get_rerun_conf

from ..config.compose import opened
from ..config.overrides import hydra_parser, parse_arguments
from ..errors import InputError
from .completion import complete


class CheckBeforeWork(Callback):
    """A callback that does nothing, kept because users' copies of an earlier conf/config.yaml name it."""


def _describe(options: argparse.Namespace) -> None:
    name = options.config_name or "config"
    with opened(options.config_dir, options.config_path) as hydra:
        if options.help or options.hydra_help:
            (hydra.app_help if options.help else hydra.hydra_help)(name, hydra_parser(), options)
            raise SystemExit(0)
        if options.cfg:
            hydra.show_cfg(name, options.overrides, options.cfg, options.package, options.resolve)
        else:
            hydra.show_info(options.info, name, options.overrides)


def _rerun(options: argparse.Namespace, arguments: list[str]) -> None:
    from ..launch.plan import Launch
    from ..launch.screen import Screen
    from ..launch.task import run_task

    with opened():
        try:
            config = _get_rerun_conf(options.experimental_rerun, options.overrides)
        except ValueError as error:
            raise InputError(f"--experimental-rerun: {error}") from None
        run_task(Launch(shlex.join(["semigraph", "run", *arguments]), Screen()), config)


def main(arguments: list[str]) -> int:
    options = parse_arguments(arguments)
    if options.shell_completion:
        complete(options.overrides)
    elif options.help or options.hydra_help or options.cfg or options.info:
        _describe(options)
    elif options.resolve:
        raise InputError("--resolve goes with --cfg or --help. Add one, or remove it.")
    elif options.experimental_rerun:
        _rerun(options, arguments)
    else:
        from ..api import run

        run(*arguments, auto_sweep=False)
    return 0
