import base64

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.dashboard.access import TOKEN_VARIABLE, Access, read_token
from wasn.errors import UsageError

TOKEN = "a-long-enough-token"


def status(access, **headers):
    refusal = access.refusal(headers)
    return refusal.status if refusal else 200


@pytest.mark.parametrize("host", ["127.0.0.1:8570", "localhost:9000", "LOCALHOST", "[::1]:8570"])
def test_loopback_answers_to_its_own_names(host):
    assert status(Access("127.0.0.1", None), Host=host, Origin=f"http://{host}") == 200


@pytest.mark.parametrize("host", ["", "other.example", "localhost.other.example", "127.0.0.1.example", "x@localhost"])
def test_another_host_name_is_refused(host):
    assert status(Access("127.0.0.1", None), Host=host) == 403
    assert status(Access("0.0.0.0", TOKEN), Host=host, Authorization=f"Bearer {TOKEN}") == 403


@pytest.mark.parametrize("origin", ["null", "", "http://other.example", "http://127.0.0.1:9999"])
def test_another_origin_is_refused(origin):
    assert status(Access("127.0.0.1", None), Host="127.0.0.1:8570", Origin=origin) == 403


def test_a_name_can_be_allowed_for_a_proxy():
    access = Access("127.0.0.1", None, ["Wasn.example.org"])
    assert status(access, Host="wasn.example.org") == 200
    assert status(access, Host="127.0.0.1:8570", Origin="https://wasn.example.org") == 200
    with pytest.raises(UsageError, match="bare name"):
        Access("127.0.0.1", None, ["https://wasn.example.org/"])


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "pi.local"])
def test_beyond_loopback_there_must_be_a_token(host):
    with pytest.raises(UsageError, match=TOKEN_VARIABLE):
        Access(host, None)


def test_the_token_serves_as_a_password_and_as_a_bearer_token():
    access = Access("0.0.0.0", TOKEN)
    basic = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    offers = [f"Basic {basic}", f"Bearer {TOKEN}", f"Bearer {TOKEN[:-1]}", "Bearer ", "Basic %", ""]
    assert [status(access, Host="192.0.2.1", Authorization=offer) for offer in offers] == [200, 200] + [401] * 4


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.sampled_from(["", "Basic ", "Bearer "]), st.text())
def test_no_other_text_gets_in(scheme, text):
    assert status(Access("0.0.0.0", TOKEN), Host="localhost", Authorization=scheme + text) == 401


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding)
    assert read_token(tmp_path / "token") == TOKEN


def test_only_a_direct_visit_by_loopback_is_from_this_machine():
    access, here = Access("0.0.0.0", TOKEN), {"Host": "localhost:8570"}
    assert access.is_local("127.0.0.1", here)
    assert access.is_local("::1", {"Host": "[::1]:8570"})
    assert not access.is_local("192.0.2.7", here)
    assert not access.is_local("127.0.0.1", {"Host": "192.0.2.1:8570"})
    assert not access.is_local("127.0.0.1", here | {"X-Forwarded-For": "192.0.2.7"})
    assert not Access("127.0.0.1", None, ["wasn.example.org"]).is_local("127.0.0.1", here)


@pytest.mark.parametrize(
    ("token", "flag", "hearing"),
    [
        (None, False, {"here"}),
        (None, True, {"here", "here, with keys"}),
        (TOKEN, False, {"here", "here, with keys"}),
        (TOKEN, True, {"here", "here, with keys", "away", "away, with keys"}),
    ],
)
def test_sound_leaves_the_machine_only_with_the_token_and_the_flag(token, flag, hearing):
    access = Access("127.0.0.1", token, allow_sound=flag)
    for visitor in ("here", "here, with keys", "away", "away, with keys"):
        refusal = access.sound_refusal(local="here" in visitor, fusion_has_keys="keys" in visitor)
        assert refusal is None if visitor in hearing else "start the dashboard with" in refusal


def test_a_weak_token_is_refused_and_not_repeated(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "hunter2")
    with pytest.raises(UsageError, match="16 to 512") as refusal:
        read_token(None)
    assert "hunter2" not in str(refusal.value)
