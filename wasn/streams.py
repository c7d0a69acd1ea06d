"""Standard output and error, which must carry any name that a user or a device has."""

import io
import os
import sys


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
