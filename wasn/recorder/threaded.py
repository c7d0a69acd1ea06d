"""Writes in a thread, so that a slow disk does not hold up the socket, whose queue holds only a few seconds."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from wasn.recorder.recorder import Recorder
from wasn.wire.topics import Audio

MAX_WAITING_BYTES = 64 * 2**20  # 3 minutes of 6 channels
JOB_BYTES = 2048  # what a job takes besides its samples


class ThreadedRecorder:
    """An `Output`: a `Recorder` in a thread. Its errors surface in a later call."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._thread = ThreadPoolExecutor(1, "wasn-recorder")
        self._jobs: deque[tuple[Future[None], int]] = deque()
        self._waiting_bytes = 0

    @property
    def finished(self) -> bool:
        return self._recorder.finished

    def write(self, audio: Audio) -> None:
        self._enqueue(self._thread.submit(self._recorder.write, audio), audio.samples.nbytes)

    def tend(self) -> None:
        self._enqueue(self._thread.submit(self._recorder.tend), 0)

    def summary(self) -> list[str]:
        return self._recorder.summary()

    def failures(self) -> list[str]:
        return []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._jobs.append((self._thread.submit(self._recorder.close), 0))
        self._thread.shutdown()
        for job, _size in self._jobs:
            job.result()

    def _enqueue(self, job: Future[None], size: int) -> None:
        self._jobs.append((job, size + JOB_BYTES))
        self._waiting_bytes += size + JOB_BYTES
        while self._jobs and (self._jobs[0][0].done() or self._waiting_bytes > MAX_WAITING_BYTES):
            oldest, size = self._jobs.popleft()
            self._waiting_bytes -= size
            oldest.result()
