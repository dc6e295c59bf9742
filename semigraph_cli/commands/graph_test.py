"""`semigraph graph-test`: does the graph help?"""

import argparse


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "semigraph graph-test",
        description="Does the graph help? Play the real graph, no graph, and rewired graphs in which every user has "
        "as many friends, all on the same rounds. The rank of the real graph is an exact p-value.",
        epilog="The keys are those of `semigraph run`, with algo=adaptive by default, and controls=19: how many "
        "rewired graphs to play. Example: semigraph graph-test env=lastfm",
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    parser.add_argument("-o", "--out", metavar="DIR", help="where to write (default: under outputs/)")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    options = parser.parse_intermixed_args(arguments)
    from ..api import graph_test

    graph_test(*["--config-dir", options.config_dir] * bool(options.config_dir), *options.overrides, out=options.out)
    return 0
