"""`semigraph write-log`: a simulation's log, on which to try `env=log`."""

import argparse


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "semigraph write-log",
        description="Play a simulation with one algorithm, and write log.csv, items.csv and graph.csv for env=log.",
        epilog="The keys are those of `semigraph run`, with T=20000 rows, and explore=0.3: the share of rounds in "
        "which the logger chooses uniformly. Example: semigraph write-log env=synthetic_stationary -o outputs/log",
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-o", "--out", metavar="DIR", help="where to write (default: under outputs/)")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    options = parser.parse_intermixed_args(arguments)
    from ..launch.write_log import write_log

    write_log(options.overrides, options.config_dir, options.out)
    return 0
