"""A TCP relay on loopback whose link can be cut."""

import select
import socket
import threading
from contextlib import suppress

from wasn.wire.endpoints import Endpoint


class Relay:
    """While `cut`, bytes vanish and nobody is told, as when Wi-Fi is gone. Such a connection never works again."""

    def __init__(self, target):
        self.cut = False
        self._target = ("127.0.0.1", Endpoint.parse(target, 0).port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._other_end, self._dead = {}, []
        self._running, self._dying = True, threading.Event()
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for end in (self._listener, *self._other_end, *self._dead):
            end.close()

    def go_dead(self):
        """Cuts only the connections that exist now."""
        self._dying.set()

    def _serve(self):
        while self._running:
            if self.cut or self._dying.is_set():
                self._dying.clear()
                self._dead += self._other_end
                self._other_end.clear()
            for end in select.select([self._listener, *self._other_end], [], [], 0.02)[0]:
                if end is self._listener:
                    near, far = end.accept()[0], socket.create_connection(self._target)
                    self._other_end |= {near: far, far: near}
                elif end in self._other_end and not self.cut:
                    self._pass_on(end)

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(1 << 16):
                self._other_end[end].sendall(data)
                return
        for each in (end, self._other_end[end]):
            del self._other_end[each]
            each.close()
