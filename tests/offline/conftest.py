import sys
from typing import NamedTuple

import pytest

from tests.harness import write_wav
from tests.offline.recordings import pair
from wasn.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def wasn(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder that holds a.wav and b.wav."""
    monkeypatch.chdir(tmp_path)
    for name, samples in zip("ab", pair(), strict=True):
        write_wav(tmp_path / f"{name}.wav", samples)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["wasn", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return Result(ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture(params=[(), ("--online",)], ids=["offline", "online"])
def mode(request):
    return request.param
