"""The demo's first steps. This module is light, so that the fusion is starting while SciPy loads here."""

import os
import signal

from wasn.children import Children
from wasn.demo import REFERENCE
from wasn.demo.daemons import Daemons
from wasn.demo.folder import temporary_folder

ANY_PORT = "tcp://127.0.0.1:0"
INTRODUCTION = """\
Three devices with wrong clocks hear two talkers in a synthetic room.
Each is a real node process, and a real fusion has to align them.
"""


def launch(seconds: float) -> None:
    """A signal during the start aborts the demo. A later one ends it early, with the result so far."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for variable in ("WASN_TOKEN", "WASN_TOKEN_FILE", "WASN_DASHBOARD_TOKEN", "NOTIFY_SOCKET"):
        os.environ.pop(variable, None)  # these belong to the user's real array
    print(INTRODUCTION, flush=True)
    with temporary_folder() as folder, Children() as children:
        daemons = Daemons(children)
        daemons.start(
            "fusion", "fusion", "--listen", ANY_PORT, "--publish", ANY_PORT, "--reference", REFERENCE, "--no-memory"
        )

        from wasn.demo.run import run

        run(daemons, folder, seconds)
