"""`semigraph inspect`: what was read, before any time is spent."""

from .keys import parse_keys


def main(arguments: list[str]) -> int:
    options = parse_keys(
        "inspect",
        arguments,
        description="Read the tables and describe the data, without running: each column and its role, the first "
        "rows as understood, counts, features, degrees and warnings. It writes nothing.",
        epilog="The keys are those of `semigraph run`. Example: semigraph inspect env=custom env.graph=friends.csv "
        "env.interactions=ratings.csv",
        writes=False,
    )
    from ..launch.inspection import inspect_environment

    inspect_environment(options.overrides, options.config_dir)
    return 0
