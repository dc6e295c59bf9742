"""`semigraph inspect`: what was read, before any time is spent."""

import argparse


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "semigraph inspect",
        description="Read the tables and describe the world, without playing: each column and its role, the first "
        "rows as understood, counts, features, degrees and warnings. It writes nothing.",
        epilog="The keys are those of `semigraph run`. Example: semigraph inspect env=custom env.graph=friends.csv "
        "env.interactions=ratings.csv",
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    options = parser.parse_intermixed_args(arguments)
    from ..launch.inspection import inspect_world

    inspect_world(options.overrides, options.config_dir)
    return 0
