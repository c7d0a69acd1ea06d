"""Sets up stdout and stderr: they must be able to print any name, and C libraries' messages can be silenced."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def accept_any_text() -> None:
    """Windows gives a redirected stream the local code page, which lacks most letters: write UTF-8 there.

    Elsewhere, and where PYTHONIOENCODING chooses, the encoding stays, and a letter that it lacks is escaped.
    """
    encoding = "utf-8" if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING") else None
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # `surrogateescape` is there to pass on a file name's bytes as they are.
            errors = "backslashreplace" if stream.errors == "strict" or encoding else stream.errors
            stream.reconfigure(encoding=encoding, errors=errors)


@contextmanager
def quiet_stderr() -> Iterator[None]:
    """Discards what is written to stderr inside the block, also by C libraries."""
    original = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
