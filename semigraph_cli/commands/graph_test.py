"""`semigraph graph-test`: does the graph help?"""

from .keys import parse_keys


def main(arguments: list[str]) -> int:
    options = parse_keys(
        "graph-test",
        arguments,
        description="Does the graph help? Play the real graph, no graph, and graphs of the same shape with the users "
        "shuffled, all on the same rounds. The rank of the real graph is an exact p-value.",
        epilog="The keys are those of `semigraph run`, with algo=adaptive by default, and controls=19: how many "
        "shuffled graphs to play. Example: semigraph graph-test env=lastfm",
        writes=True,
    )
    from ..api import graph_test

    flags = ["--config-dir", options.config_dir] if options.config_dir else []
    graph_test(*flags, *options.overrides, out=options.out)
    return 0
