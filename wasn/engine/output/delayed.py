"""The complete output: the live frames' plans, carried out once the samples that they lacked have come."""

from collections import deque
from dataclasses import replace
from itertools import chain, islice

from wasn.dsp.stft import Stft
from wasn.engine.intake.feed import BACKFILL_S
from wasn.engine.output.render import AudioRenderer, Cuts, Plan
from wasn.engine.results import EngineAudio
from wasn.engine.settings import Settings

BLOCK_S = 0.128  # one block with each live frame catches up quickly, and delays none of them


class DelayedOutput:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stft = Stft(settings.size)
        self._writer = AudioRenderer(settings, filled=True)
        self._plans: deque[Plan] = deque()
        self._frames = 0
        self._block_frames = max(1, round(BLOCK_S * settings.rate / settings.hop))
        self._most_frames = BACKFILL_S * settings.rate / settings.hop
        self.behind = False  # it could go on at once

    def add(self, plan: Plan) -> None:
        self._plans.append(plan)
        self._frames += plan.frames

    def clear(self) -> None:
        self._plans.clear()
        self._frames, self.behind = 0, False

    def release(self, frames: float, stream: int | None, now_s: float) -> list[EngineAudio]:
        """More than `frames` frames, if they are complete or have no hope. `stream` is the timeline that still runs."""
        written: list[EngineAudio] = []
        self.behind = False
        while self._plans:
            running = self._plans[0].stream == stream
            if running and self._frames < self._block_frames:
                break
            if frames < 0:
                self.behind = True
                break
            count = self._block_length()
            if running and self._frames < self._most_frames and self._awaits(count, now_s):
                break
            plans = [self._plans.popleft() for _ in range(count)]
            positions = [list(chain(*parts)) for parts in zip(*(each.positions for each in plans), strict=True)]
            plan = replace(plans[0], stop=plans[-1].stop, positions=positions)
            cuts = Cuts(plan, self._settings.size)
            written += self._writer.write(plan, cuts, self._stft.transform(cuts.samples, cuts.fractions))
            self._frames -= plan.frames
            frames -= plan.frames
        return written

    def _block_length(self) -> int:
        """How many of the oldest plans make a block."""
        first, count, frames = self._plans[0], 0, 0
        for plan in islice(self._plans, self._block_frames):
            if plan.rows is not first.rows or plan.stream != first.stream or frames >= self._block_frames:
                break
            count, frames = count + 1, frames + plan.frames
        return count

    def _awaits(self, count: int, now_s: float) -> bool:
        first, last = self._plans[0], self._plans[count - 1]
        for row, (begin, *_), (*_, end) in zip(first.rows, first.positions, last.positions, strict=True):
            feed = row.feed
            if not row.usable or feed.ended or now_s - feed.heard_s > BACKFILL_S:
                continue
            low, high = round(min(begin, end)), round(max(begin, end)) + self._settings.size
            if feed.buffer.awaits(low, high) or (feed.paused_at is not None and feed.paused_at < high):
                return True
        return False
