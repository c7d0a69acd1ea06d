"""`wasn sync --online`: feeds the live engine from recordings, as if they were arriving."""

import io
from collections.abc import Iterator, Sequence

from wasn.engine.engine import Engine
from wasn.engine.pair import USEFUL_DRIFT_STD
from wasn.engine.results import EngineOutput, EngineStatus
from wasn.files.track import TrackRow
from wasn.offline.outcome import TRACK_STEP_S, Outcome, Report, Write, unlocked_remark
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.placement import Scratch, lay_out
from wasn.offline.recording import Progress, Recording, Tape, converted, length_hint
from wasn.offline.remarks import failures

MAX_REMARKS = 100
MIN_RATED_SHARE = 0.25  # of the time; a node that never locks, and has a rate more seldom, only had it by chance


def synchronize_online(
    recordings: Sequence[Recording],
    names: Sequence[str],
    estimator: str,
    write: Write,
    report: Report,
    progress: Progress,
    *,
    scratch: Scratch = io.BytesIO,
) -> Outcome:
    run = _Run(recordings, names, estimator, write, report)
    while run.step():
        progress("Synchronizing", run.written / frames if (frames := recordings[0].frames) else 0)
    outcome = Outcome(unaligned=[name for name in names[1:] if not run.shares_sound(name)])
    shown = set(names) - set(outcome.unaligned) if len(outcome.unaligned) < len(names) - 1 else set()
    outcome.remarks = [line for name, line in run.remarks if name in shown]
    for recording, name in zip(recordings[1:], names[1:], strict=True):
        if name not in (*outcome.unaligned, *run.locked):
            outcome.remarks.append(unlocked_remark(recording.label, run.best_std_ppm[name]))
    if outcome.unaligned:
        lacking = [names.index(name) for name in outcome.unaligned]
        outcome.failures = list(_causes(recordings, lacking, estimator, scratch, progress))
    return outcome


def _causes(
    recordings: Sequence[Recording], lacking: list[int], estimator: str, scratch: Scratch, progress: Progress
) -> Iterator[str]:
    """The engine only knows that it found nothing. The whole recordings show why."""
    with lay_out(recordings, "auto", scratch, progress, loops=False) as layout:
        yield from failures(layout, "auto", only=lacking)
    for node in (node for node in lacking if node in layout.courses):
        start_s = float(layout.courses[node].origin(0)) / RATE
        if abs(start_s) > 5:
            side = "after" if start_s > 0 else "before"
            cause = f"began {abs(start_s):.0f} s {side} the reference, and --online reaches 5 s"
        else:
            cause = f"shares too little sound for {'--online' if estimator == 'auto' else f'{estimator} online'}"
            cause += length_hint(min(len(layout.sources[node]), len(layout.sources[0])) / RATE)
        options = "--online" if estimator == "auto" else "--online and --estimator"
        yield f"{recordings[node].label}: {cause}. It can be placed without {options}"


class _Run:
    def __init__(
        self, recordings: Sequence[Recording], names: Sequence[str], estimator: str, write: Write, report: Report
    ) -> None:
        self._rate, self._reference = recordings[0].rate, names[0]
        self._write, self._report = write, report
        self._engine = Engine(self._rate, reference=names[0], estimator=estimator, outputs=("audio",))
        self._labels, self._tapes = {}, {}
        for recording, name in zip(recordings, names, strict=True):
            self._engine.join(name, recording.channels)
            self._labels[name] = recording.label
            self._tapes[name] = Tape(converted(recording, self._rate), recording.channels)
        # Whatever the engine makes of a faulty reference, the output has its own samples.
        self._original = Tape(recordings[0].blocks(), recordings[0].channels)
        self._now, self._reported_s = 0, -1.0
        self._delays = dict.fromkeys(names, 0)
        self.pushed = dict.fromkeys(names, 0)
        self.written = 0
        self.locked: set[str] = set()
        self.best_std_ppm: dict[str, float] = {}
        self._rated_steps = dict.fromkeys(names, 0)  # in which the sound gave a rate
        self.remarks: list[tuple[str, str]] = []  # the node, and the line

    def step(self) -> bool:
        """Plays the next quarter of a second. False once the output is complete."""
        step = int(TRACK_STEP_S * self._rate)
        self._now += step
        for name in list(self._tapes):
            # A node keeps pace with the reference's sound, so that a fast clock never piles up in the engine.
            self._push(name, min(self._now + self._delays[name] - self.pushed[name], 8 * step))
        self._emit(self._engine.poll())
        while self._engine.work():
            pass
        self._note(self._engine.status())
        if self._reference in self._tapes or (self._tapes and self.written < self.pushed[self._reference]):
            return True
        self._emit(self._engine.flush())
        return False

    def shares_sound(self, name: str) -> bool:
        heard_s = min(self.pushed[name], self.written) / self._rate
        return name in self.locked or self._rated_steps[name] * TRACK_STEP_S > MIN_RATED_SHARE * heard_s

    def _push(self, name: str, length: int) -> None:
        if length <= 0:
            return
        tape, first = self._tapes[name], self.pushed[name]
        samples = tape.read(first, length)[:, : tape.end - first]
        if samples.shape[1]:
            self._engine.push(name, samples)
            self.pushed[name] += samples.shape[1]
        if samples.shape[1] < length:
            del self._tapes[name]
            self._engine.leave(name)

    def _emit(self, output: EngineOutput) -> None:
        for audio in output.audio:
            length = min(audio.samples.shape[1], self.pushed[self._reference] - self.written)
            samples = audio.samples[:, :length].copy()
            original = self._original.read(self.written, length)
            samples[: len(original)] = original
            self._write(samples)
            self.written += length
        for event in output.events:
            if event.kind in ("slip", "fault") and event.node and len(self.remarks) < MAX_REMARKS:
                what = event.text.removeprefix(f"{event.node}: ")
                time_s = (event.sample or 0) / self._rate
                self.remarks.append((event.node, f"{self._labels[event.node]}: at {time_s:.1f} s: {what}"))

    def _note(self, status: EngineStatus) -> None:
        time_s = max(status.sample or 0, 0) / self._rate
        for node in status.nodes:
            if node.name == self._reference:
                continue
            self._delays[node.name] = round(node.delay_samples or self._delays[node.name])
            if (std := node.sro_std_ppm) is not None and std < USEFUL_DRIFT_STD * 1e6:
                self.best_std_ppm[node.name] = min(std, self.best_std_ppm.get(node.name, std))
                self._rated_steps[node.name] += 1
            if node.state == "locked":
                self.locked.add(node.name)
            if time_s > self._reported_s:
                values = node.sro_ppm, node.delay_samples, node.sro_std_ppm, node.delay_std_samples
                self._report(TrackRow(time_s, node.name, node.state, *values))
        self._reported_s = time_s
