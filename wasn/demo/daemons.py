"""The demo's side of the keeper: starts `wasn` commands, and reads what they say."""

import contextlib
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from wasn.errors import WasnError
from wasn.service import child_environment
from wasn.wire.names import one_line

START_TIMEOUT_S = 60.0  # a Raspberry Pi may have to compile SciPy's modules first


class Daemons:
    def __enter__(self) -> Self:
        # In a session of its own, so that Ctrl+C reaches only the demo, which can then finish in good order.
        self._keeper = subprocess.Popen(
            [sys.executable, "-m", "wasn.demo.keeper"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment(),
            start_new_session=True,
            text=True,
        )
        assert self._keeper.stdout
        try:
            if not (line := self._keeper.stdout.readline()):
                raise WasnError("The demo cannot make a temporary folder. Set TMPDIR to one that you may write to.")
        except BaseException:
            self.__exit__()
            raise
        self.folder = Path(json.loads(line))
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._keeper.communicate()

    def start(self, name: str, *arguments: object) -> None:
        print(json.dumps([name, [str(argument) for argument in arguments]]), file=self._keeper.stdin, flush=True)

    def check(self) -> None:
        """Raises a `WasnError` if a daemon has exited."""
        for status in self.folder.glob("*.status"):
            last_words = one_line(self._log(status.stem).strip().rpartition("\n")[2])
            raise WasnError(f"The demo's process '{status.stem}' has exited. Its last line: {last_words or 'none'}")

    def wait_for(self, name: str, pattern: str) -> str:
        """The first group of `pattern`, once the daemon has printed it."""
        deadline_s = time.monotonic() + START_TIMEOUT_S
        while not (match := re.search(pattern, self._log(name))):
            self.check()
            if time.monotonic() > deadline_s:
                raise WasnError(f"The demo's process '{name}' did not start within {START_TIMEOUT_S:.0f} s.")
            time.sleep(0.02)
        return match[1]

    def _log(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return path.read_text(errors="replace") if path.exists() else ""
