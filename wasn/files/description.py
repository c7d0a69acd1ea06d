"""What a sound file says about itself: the names of its channels, and when it began."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Self

from wasn.files.names import printable

EPOCH = datetime.fromtimestamp(0, UTC)
SOME_DAY = date(2000, 1, 1)
YEARS = range(1972, 9000)  # a device whose clock was never set writes 1904 or 1970


@dataclass(frozen=True, slots=True)
class StartTime:
    """When the first sample was captured. A BWF file states no time zone, and a timecode not even a date."""

    moment: datetime
    dated: bool = True

    @classmethod
    def from_unix(cls, time_ns: int) -> Self:
        """In this machine's time zone, as recorders write it."""
        return cls((EPOCH + timedelta(microseconds=time_ns // 1000)).astimezone())

    @classmethod
    def from_clock(cls, seconds: float, day: date | None) -> Self:
        """So many seconds after midnight."""
        return cls(datetime.combine(day or SOME_DAY, time()) + timedelta(seconds=seconds % 86_400), day is not None)

    @property
    def text(self) -> str:
        """ISO 8601, always of the same length."""
        return (self.moment if self.dated else self.moment.time()).isoformat(timespec="microseconds")

    def later(self, seconds: float) -> Self:
        return replace(self, moment=self.moment + timedelta(seconds=seconds))

    def samples_since_midnight(self, rate: int) -> int:
        midnight = self.moment.replace(hour=0, minute=0, second=0, microsecond=0)
        return round((self.moment - midnight).total_seconds() * rate)


@dataclass(frozen=True, slots=True)
class Description:
    names: Sequence[str]  # one for each channel
    start: StartTime | None = None

    def lines(self) -> list[str]:
        """The lines of a comment, which is all that most programs show."""
        return [f"START={self.start.text}", *self.name_tags()] if self.start else self.name_tags()

    def name_tags(self) -> list[str]:
        return [f"TRK{number}={printable(name)}" for number, name in enumerate(self.names, 1)]


def channel_names(node: str, channels: int) -> list[str]:
    return [node] if channels == 1 else [f"{node}:{channel}" for channel in range(channels)]
