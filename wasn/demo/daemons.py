"""The demo's fusion, nodes and dashboard. If any of them ends, the demo has failed."""

import time

from wasn.children import Child, Children
from wasn.errors import WasnError
from wasn.wire.names import one_line

START_TIMEOUT_S = 60.0  # a Raspberry Pi may have to compile SciPy's modules first


class Daemons:
    def __init__(self, children: Children) -> None:
        self._children = children
        self._by_name: dict[str, Child] = {}

    def start(self, name: str, *arguments: object) -> None:
        self._by_name[name] = self._children.start(*map(str, arguments))

    def check(self) -> None:
        """Raises a `WasnError` if a daemon has exited."""
        for name, daemon in self._by_name.items():
            if daemon.status is not None:
                last_line = one_line(daemon.last_line) or "none"
                raise WasnError(f"The demo's process '{name}' has exited. Its last line: {last_line}")

    def wait_for(self, name: str, pattern: str) -> str:
        """The first group of `pattern`, once the daemon has printed it."""
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while not (found := self._by_name[name].printed(pattern)):
            self.check()
            if time.monotonic() > deadline_s:
                raise WasnError(f"The demo's process '{name}' did not start within {START_TIMEOUT_S:.0f} s.")
            time.sleep(0.02)
        return found
