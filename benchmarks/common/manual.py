"""The files that the manual's pages tell a reader to write."""

import re
from pathlib import Path


def write_examples(page: Path, folder: Path) -> None:
    """Write each of the page's titled blocks as the file that its title names."""
    for name, content in re.findall(r'```\w+ title="(.+)"\n((?s:.*?))```', page.read_text(encoding="utf-8")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
