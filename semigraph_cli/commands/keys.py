"""Parse the arguments of the commands that take `run`'s keys, and none of Hydra's flags."""

import argparse


def parse_keys(command: str, arguments: list[str], description: str, epilog: str, writes: bool) -> argparse.Namespace:
    parser = argparse.ArgumentParser(f"semigraph {command}", description=description, epilog=epilog)
    parser.add_argument("overrides", nargs="*", metavar="key=value")
    if writes:
        parser.add_argument("-o", "--out", metavar="DIR", help="where to write (default: under outputs/)")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with configs of your own")
    return parser.parse_intermixed_args(arguments)
