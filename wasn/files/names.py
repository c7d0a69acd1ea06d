"""File names as labels: on a terminal, in a spreadsheet, and told apart where they are equal."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

# Where a comma is the decimal mark, spreadsheets begin a new cell at each semicolon. The last four are full-width.
FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def printable(text: str) -> str:
    """With control characters, and bytes that were no text, spelled out as escapes."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in hidden else char for char in text)


def spreadsheet_text(name: str) -> str:
    """With an apostrophe before whatever a spreadsheet would run as a formula."""
    return FORMULA_START.sub(r"\1'", printable(name))


def node_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem. Equal stems get their folder or else their extension, and a number as the last resort."""
    names = [path.stem for path in paths]
    folders = [path.absolute().parent.name for path in paths]
    for longer in (
        [f"{folder}/{path.stem}" for folder, path in zip(folders, paths, strict=True)],
        [path.name for path in paths],
    ):
        counts, longer_counts = Counter(names), Counter(longer)
        names = [
            other if counts[name] > 1 and longer_counts[other] == 1 and other not in counts else name
            for name, other in zip(names, longer, strict=True)
        ]
    names = [printable(name) for name in names]
    while len(counts := Counter(names)) < len(names):
        names = [f"{name}#{place}" if counts[name] > 1 else name for place, name in enumerate(names, 1)]
    return names
