"""When a recording began, as its tags state it."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime

from wasn.files.description import YEARS, StartTime

MOMENT_TAGS = ("com.apple.quicktime.creationdate", "creation_time", "date")  # the most telling first


def start_in_tags(tag_sets: Sequence[Mapping[str, str]], rate: int, frame_rate: float = 0) -> StartTime | None:
    """A timecode wins over a clock's time, because editors line clips up by it."""
    tags = {key.lower(): value for each in reversed(tag_sets) for key, value in each.items()}
    moments = [(moment, len(tags[key]) > 10) for key in MOMENT_TAGS if (moment := _moment(tags.get(key, "")))]
    day = moments[0][0].date() if moments else None
    if (seconds := _timecode_s(tags.get("timecode", ""), frame_rate)) is not None:
        return StartTime.from_clock(seconds, day)
    if re.fullmatch(r"0*[1-9][0-9]{0,11}", samples := tags.get("time_reference", "")[:20]):
        return StartTime.from_clock(int(samples) / rate, day)
    return next((StartTime(moment) for moment, has_time in moments if has_time), None)


def _moment(text: str) -> datetime | None:
    with suppress(ValueError, OverflowError, OSError):
        if (moment := datetime.fromisoformat(text)).year in YEARS:
            return moment.astimezone() if text.endswith("Z") else moment
    return None


def _timecode_s(text: str, frame_rate: float) -> float | None:
    match = re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})", text)
    if not match or not (nominal := round(frame_rate)):
        return None
    minutes = 60 * int(match[1]) + int(match[2])
    frames = (60 * minutes + int(match[3])) * nominal + int(match[5])
    if match[4] != ":":  # drop frame: two numbers in 30 are skipped each minute, but not each tenth
        frames -= nominal // 15 * (minutes - minutes // 10)
    return frames / min(nominal, nominal / 1.001, key=lambda exact: abs(exact - frame_rate))
