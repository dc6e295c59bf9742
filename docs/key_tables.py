"""Write reference/keys.md from conf/, where each key's comment gives its meaning."""

import re
from collections.abc import Iterator
from pathlib import Path

CONF = Path(__file__).parent.parent / "conf"
# Each heading, its file, and the package under which that file's keys stand
SECTIONS = {
    "Every run": ("config", ""),
    "grid=paper": ("grid/paper", "grid."),
    "grid=wide": ("grid/wide", "grid."),
    "grid=pooled": ("grid/pooled", "grid."),
    "grid=field": ("grid/field", "grid."),
    "algo=goblin and algo=colin": ("algo/goblin", "algo."),
    "algo=acts": ("algo/acts", "algo."),
    "env=synthetic": ("env/synthetic", "env."),
    "env=lastfm": ("env/lastfm", "env."),
    "env=custom": ("env/custom", "env."),
    "env=classification": ("env/classification", "env."),
    "env=log": ("env/log", ""),
    "graph-test": ("graph_test", ""),
    "fit": ("fit", ""),
    "write-log": ("write_log", ""),
    "bench": ("bench", ""),
}
_LINE = re.compile(r"( *)(\w+):(?: ([^#]*?))?(?: # (.*))?")
_TOP = """# Keys

Override a key as `key=value`, and a list as in `grid.v=[0.1,1]`.
`make docs` generates this page from the files in `conf/`."""
_READ = "env.read.log."


def keys_in(name: str, package: str) -> Iterator[tuple[str, str, str]]:
    """Yield each key of a file that has a value and a comment, with those two."""
    parents: list[str] = []
    for line in (CONF / f"{name}.yaml").read_text(encoding="utf-8").splitlines():
        if match := _LINE.fullmatch(line):
            indent, key, default, meaning = match.groups()
            parents[len(indent) // 2 :] = [key]
            if default and meaning:
                yield package + ".".join(parents), default, meaning


def _table(keys: list[tuple[str, str, str]]) -> str:
    rows = [f"| `{key}` | `{default}` | {meaning} |" for key, default, meaning in keys]
    return "\n".join(["| Key | Default | Meaning |", "| --- | --- | --- |", *rows])


def key_tables() -> str:
    parts, reading = [_TOP], []
    for heading, (name, package) in SECTIONS.items():
        keys = list(keys_in(name, package))
        reading += [(key.removeprefix(_READ), *rest) for key, *rest in keys if key.startswith(_READ)]
        intro = re.match(r"(?:# @package.*\n)?(?:# (.*))?", (CONF / f"{name}.yaml").read_text(encoding="utf-8"))[1]
        intro = re.sub(r": see docs/(\S+\.md)", r": see [the guide](../\1)", intro or "")
        parts += [f"## {heading}", intro, _table([row for row in keys if not row[0].startswith(_READ)])]
    intro = "Each table has these options, as in `env.read.graph.header=false`. `null` detects the value from the file."
    return "\n\n".join([*parts, "## env.read", intro, _table(reading)]) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "reference/keys.md").write_text(key_tables(), encoding="utf-8")
