"""The delay that is applied, as it follows the delay that is estimated."""

from wasn.engine.pair import Alignment

TIME_CONSTANT_S = 0.15
MAX_SLEW = 300e-6  # far below an audible change of pitch, and under a tenth of a sample for each default hop


class Steering:
    """Takes a new rate at once, and slews to a new delay."""

    def __init__(self, target: Alignment, rate: int, size: int, hop: int) -> None:
        self.target = target
        self.error = 0.0  # the applied delay minus the target's
        self._size, self._hop = size, hop
        self._share = min(1.0, hop / (TIME_CONSTANT_S * rate))
        self._most = MAX_SLEW * hop

    def aim(self, target: Alignment, sample: int, tolerance: float) -> float:
        """Follow `target` from the frame at `sample` on. Past `tolerance` it steps there, and returns the step."""
        centre = sample + self._size / 2
        error = self.error + self.target.delay_at(centre) - target.delay_at(centre)
        stepped = abs(error) > tolerance
        self.target, self.error = target, 0.0 if stepped else error
        return -error if stepped else 0.0

    def advance(self, sample: int, count: int) -> list[float]:
        """Where the next `count` frames begin on the node's counter, the first of which begins at `sample`."""
        target, error, most = self.target, self.error, self._most
        position = sample + target.delay + target.drift * (sample + self._size / 2 - target.at)
        stride = self._hop * (1 + target.drift)
        positions = []
        for frame in range(count):
            change = error * self._share
            error -= most if change > most else -most if change < -most else change
            positions.append(position + frame * stride + error)
        self.error = error
        return positions

    def last_frame(self, end: int) -> float:
        """The latest that a frame may begin on the timeline, if the node's samples reach to `end`."""
        target = self.target
        room = end + 0.49 - self._size - (self.error if self.error > 0 else 0.0) - target.delay
        return (room - target.drift * (self._size / 2 - target.at)) / (1 + target.drift)
