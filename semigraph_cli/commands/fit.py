"""`semigraph fit`: from a log to a recommender."""

from .keys import parse_keys


def main(arguments: list[str]) -> int:
    options = parse_keys(
        "fit",
        arguments,
        description="Learn from every row of a log, say what that policy should earn, and save it as recommender.npz.",
        epilog="The keys are those of `semigraph run env=log`, with seeds=1 by default, and explore=0.1: the share of "
        "uniform choice when it serves. Without `algo` it uses additive, or auto where that does better. "
        "Example: semigraph fit env.log=shown.csv env.context=[age,city] -o model",
        writes=True,
    )
    from ..api import fit

    flags = ["--config-dir", options.config_dir] if options.config_dir else []
    fit(*flags, *options.overrides, out=options.out)
    return 0
