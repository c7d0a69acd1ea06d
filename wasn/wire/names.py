"""The one rule for a node's name, and the cleaning of free text that a peer sends."""

import itertools
import re
import socket
import unicodedata
from collections.abc import Collection

from wasn.errors import UsageError

MAX_NAME_LENGTH = 64
MAX_TEXT_LENGTH = 200


def check_name(name: str) -> str:
    """The name in its canonical form (NFC), or a `UsageError` that says what a name may hold.

    A valid name needs no escaping in a page, a metric, a terminal, a spreadsheet or a file name.
    """
    if 0 < len(name) <= 4 * MAX_NAME_LENGTH:
        name = unicodedata.normalize("NFC", name)
        allowed = all(unicodedata.category(letter)[0] in "LMN" or letter in "._-" for letter in name)
        if allowed and name[0].isalnum() and len(name) <= MAX_NAME_LENGTH:
            return name
    raise UsageError(
        f"{name[:MAX_NAME_LENGTH]!r} is not a valid name. Use up to {MAX_NAME_LENGTH} letters, digits, '.', '_' or '-',"
        " and start with a letter or a digit, as in 'living-room'."
    )


def host_name() -> str:
    """This machine's name, made into a valid one."""
    name = unicodedata.normalize("NFC", socket.gethostname().partition(".")[0])
    return re.sub(r"[^\w-]+", "-", name).strip("_-")[:MAX_NAME_LENGTH] or "node"


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, or else `name-2`, `name-3` and so on."""
    numbered = (f"{name[: MAX_NAME_LENGTH - len(f'-{number}')]}-{number}" for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([name], numbered) if candidate not in taken)


def one_line(text: str) -> str:
    """Free text as one short printable line. It may still hold markup and quotes: escape it where it is shown."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:MAX_TEXT_LENGTH]).strip()
