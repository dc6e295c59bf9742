"""Describe an environment's data without running it. Each table is shown once it is read, since joining may fail."""

from ..config.compose import choices_of, job_values, one_job, opened
from ..config.overrides import as_typed, key_of
from ..config.parse import parse_run
from ..config.report import take_report_keys
from ..config.schemas import LastFMConfig
from ..experiment.folders import LASTFM_CREDIT
from .given import Given
from .pipelines import pipeline_for
from .screen import Screen


def inspect_environment(overrides: list[str], config_dir: str | None) -> None:
    """Print the description. A graph test's overrides are accepted too, so that only the command needs changing."""
    _, overrides = take_report_keys(overrides)
    screen, overrides = Screen(), [as_typed(override) for override in overrides if key_of(override) != "controls"]
    with opened(config_dir, sweeps=False) as hydra, Given().in_use("inspect"):
        master = one_job(hydra, "config", overrides)
        config = parse_run(job_values(master), choices_of(master.hydra))
        if isinstance(config.env, LastFMConfig):
            screen.say(f"{LASTFM_CREDIT}\n")
        pipeline_for(config.env.kind).describe(config, screen.say)
