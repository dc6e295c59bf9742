"""`semigraph write-log`: a simulation's log, on which to try `env=log`."""

from .keys import parse_keys


def main(arguments: list[str]) -> int:
    options = parse_keys(
        "write-log",
        arguments,
        description="Play a simulation with one algorithm, and write log.csv, items.csv and graph.csv for env=log.",
        epilog="The keys are those of `semigraph run`, with T=20000 rows, and explore=0.3: the share of rounds in "
        "which the logging policy chooses uniformly. Example: semigraph write-log env=synthetic -o outputs/log",
        writes=True,
    )
    from ..launch.write_log import write_log

    write_log(options.overrides, options.config_dir, options.out)
    return 0
