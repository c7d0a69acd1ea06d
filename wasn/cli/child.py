"""`python -m wasn.cli.child PORT ARGUMENTS` runs `wasn ARGUMENTS` for as long as the parent listens on that port.

The system closes the port however the parent ends, so not even `kill -9` leaves a microphone on. It is also the one way
to ask for an orderly stop that works on Windows, and across a node's restart.
"""

import signal
import socket
import sys
import threading
from contextlib import suppress

from wasn.cli.main import main


def _stop_with_parent(port: int) -> None:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as parent:
        parent.recv(1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, args=(int(sys.argv.pop(1)),), name="parent", daemon=True).start()
    main()
