import itertools

import pytest

from tests.harness import WINDOWS, Network

_numbers = itertools.count()


def pytest_runtest_setup(item):
    if WINDOWS and (marker := item.get_closest_marker("posix")):
        pytest.skip(f"Windows lacks {marker.args[0]}")


@pytest.fixture(autouse=True)
def _private_environment(monkeypatch, tmp_path_factory):
    """No test sees the developer's token, keys, rooms or service manager."""
    for variable in ("WASN_TOKEN", "WASN_TOKEN_FILE", "NOTIFY_SOCKET", "STATE_DIRECTORY"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("WASN_KEYS", str(tmp_path_factory.getbasetemp() / "keys"))
    state = tmp_path_factory.getbasetemp() / f"state-{next(_numbers)}"
    monkeypatch.setenv("LOCALAPPDATA" if WINDOWS else "XDG_STATE_HOME", str(state))


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as started:
        yield started
