import pytest

from tests.harness import Network


@pytest.fixture(autouse=True)
def _private_environment(monkeypatch, tmp_path_factory):
    """No test sees the developer's token, keys or service manager."""
    for variable in ("WASN_TOKEN", "WASN_TOKEN_FILE", "NOTIFY_SOCKET"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("WASN_KEYS", str(tmp_path_factory.getbasetemp() / "keys"))


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as started:
        yield started
