import io
from types import SimpleNamespace

import pytest
from rich.console import Console

from wasn.demo.display import ProgressDisplay


@pytest.mark.parametrize("end_s", [4.1, 4.6, 30.0])
def test_each_second_is_printed_at_most_once_and_the_last_always(end_s):
    channel = SimpleNamespace(device=SimpleNamespace(sro_ppm=50.0))
    report = SimpleNamespace(nodes=[SimpleNamespace(name="a", state="locked", sro_ppm=50.1, sro_std_ppm=0.1)])
    console = Console(file=io.StringIO())
    with ProgressDisplay(console, SimpleNamespace(channels={"a": channel}), end_s) as progress:
        for quarter in range(int(4 * end_s)):
            progress.show(report, quarter / 4)
        progress.show(report, end_s, last=True)
    seconds = [int(line.split()[0]) for line in console.file.getvalue().splitlines()]
    assert seconds == sorted({*seconds, round(end_s)})
