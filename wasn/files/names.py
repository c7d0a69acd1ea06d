"""Makes names safe for a terminal, a spreadsheet or a file's name, and makes equal names distinct."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from wasn.errors import UsageError

# Where a comma is the decimal mark, spreadsheets begin a new cell at each semicolon. The last four are full-width.
FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')
MAX_FILE_NAME_BYTES = 255
MIN_NODE_BYTES = 24  # of a node's name that must fit in a file's name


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


def node_tags(nodes: Sequence[str], output: Path, reserved_bytes: int = 0) -> list[str]:
    """What goes between the output's stem and its extension in each node's own file, such as ".node-desk".

    They are distinct and harmless on any file system. More nodes at the end do not change the earlier tags.
    """
    room = MAX_FILE_NAME_BYTES - len(output.name.encode(errors="replace")) - reserved_bytes - len(".node-~1234")
    if room < MIN_NODE_BYTES:
        raise UsageError(f"{printable(str(output))}: the name is too long to add a node's name to it")
    tags, counts = [], Counter[str]()
    for node in nodes:
        letters = unicodedata.normalize("NFC", node)
        plain = "".join(char if unicodedata.category(char)[0] in "LMN" or char in "._-" else "_" for char in letters)
        plain = plain.encode()[:room].decode(errors="ignore")
        counts[plain.casefold()] += 1
        count = counts[plain.casefold()]
        tags.append(f".node-{plain}" + (f"~{count}" if count > 1 else ""))
    return tags
