import json
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.errors import UsageError, WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.tokens import Token, find_token

TOKEN = Token("küche", "node", Endpoint("pi.local", 5570), bytes(range(32)), bytes(range(32, 64)))
# Every later release must read this.
VERSION_1 = (
    "wasn1_laZrw7xjaGWkbm9kZbN0Y3A6Ly9waS5sb2NhbDo1NTcwxCAAAQIDBAUGBwgJCgsMDQ4PE"
    "BESExQVFhcYGRobHB0eH8QgICEiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj8NCPu2"
)
VERSION_2 = (
    "wasn2_l6Zrw7xjaGWkbm9kZbN0Y3A6Ly9waS5sb2NhbDo1NTcwxCAAAQIDBAUGBwgJCgsMDQ4PEBESExQVFhcYGRobHB0eH8QgIC"
    "EiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj-zdGNwOi8vMTAuMC4wLjI6NTU3MK10Y3A6Ly9bOjoxXTo3vHjtHg"
)


def test_a_token_of_version_1():
    assert Token.parse(VERSION_1) == TOKEN == Token.parse(TOKEN.reveal())
    with pytest.raises(UsageError, match="newer wasn"):
        Token.parse(VERSION_1.replace("wasn1", "wasn3"))


def test_only_a_token_with_several_addresses_is_of_version_2():
    several = replace(TOKEN, other_endpoints=(Endpoint("10.0.0.2", 5570), Endpoint("::1", 7)))
    assert (TOKEN.reveal(), several.reveal()) == (VERSION_1, VERSION_2)
    assert Token.parse(VERSION_2) == several


def test_printing_shows_no_secret(tmp_path):
    assert "key" not in f"{TOKEN} {TOKEN!r} {Keyring(tmp_path).ensure_identity()}"


@settings(derandomize=True, deadline=None)
@given(st.integers(0, len(VERSION_1) - 2), st.text(max_size=3), st.integers(0, 200))
def test_a_mistyped_token_is_never_misread_or_repeated(start, typed, lost):
    try:
        result = Token.parse(VERSION_1[:start] + typed + VERSION_1[start + lost :])
    except UsageError as error:
        result = str(error)
    if result != TOKEN:
        assert not any(VERSION_1[at : at + 8] in result for at in range(len(VERSION_1) - 8))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", [VERSION_1, f'# kitchen\r\n "{VERSION_1[:70]}\r\n{VERSION_1[70:]}"\r\n\r\n'])
def test_token_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "token").write_bytes(text.encode(encoding))
    assert find_token(file=tmp_path / "token") == TOKEN


def test_a_flag_beats_the_environment(tmp_path, monkeypatch):
    assert find_token() is None
    (tmp_path / "token").write_text(VERSION_1)
    monkeypatch.setenv("WASN_TOKEN_FILE", str(tmp_path / "token"))
    assert find_token() == TOKEN
    monkeypatch.setenv("WASN_TOKEN", "nonsense")
    assert find_token(VERSION_1) == TOKEN
    with pytest.raises(UsageError, match="WASN_TOKEN is not"):
        find_token()


@pytest.mark.parametrize("misuse", [lambda: find_token(file=VERSION_1), lambda: Endpoint.parse(VERSION_1, 0)])
def test_a_token_in_the_wrong_place_is_not_repeated(misuse):
    with pytest.raises(UsageError, match=r"^A token was given where .* Use --token or WASN_TOKEN\.$"):
        misuse()


def test_keys_of_version_1(tmp_path):
    (tmp_path / "members").mkdir()
    identity = {"version": 1, "secret_key": "11" * 32, "local_secret_key": "22" * 32}
    member = {"version": 1, "name": "hall", "role": "node", "invited": "2026-01-01T00:00:00+00:00", "revoked": None}
    (tmp_path / "identity.json").write_text(json.dumps(identity))
    (tmp_path / "members" / f"{'33' * 32}.json").write_text(json.dumps(member))
    (tmp_path / "node-port.json").write_text('{"version": 1, "endpoint": "tcp://0.0.0.0:7"}')
    keyring = Keyring(tmp_path)
    assert keyring.ensure_identity().secret_key == b"\x11" * 32
    assert keyring.admitted("hall") == [keyring.member(b"\x33" * 32)]
    assert keyring.noted_endpoint("node") == Endpoint("0.0.0.0", 7)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [('{"version": 2}', "newer wasn"), *((text, "damaged") for text in ["", "null", "[]", '{"version": 1}'])],
)
def test_an_identity_that_cannot_be_read_is_not_replaced(tmp_path, content, complaint):
    (tmp_path / "identity.json").write_text(content)
    with pytest.raises(WasnError, match=complaint):
        Keyring(tmp_path).ensure_identity()
    assert (tmp_path / "identity.json").read_text() == content


def test_invitations_at_once_share_one_identity_and_stay_private(tmp_path):
    folder = tmp_path / "keys"

    def invite(number):
        token = Keyring(folder).new_token(f"pi{number}", "node", TOKEN.endpoint)
        Keyring(folder).admit(token)
        return token

    with ThreadPoolExecutor(8) as pool:
        tokens = list(pool.map(invite, range(8)))
    assert len({token.fusion_key for token in tokens}) == 1
    assert len(Keyring(folder).members()) == 8
    files = [path for path in folder.rglob("*") if path.is_file()]
    if os.name == "posix":
        assert [stat.S_IMODE(path.stat().st_mode) for path in files] == [0o600] * 9
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert not any(token.secret_key.hex() in path.read_text() for token in tokens for path in files)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs root")
def test_what_root_writes_belongs_to_the_folders_owner(tmp_path):
    os.chown(tmp_path, 1234, 1234)
    keyring = Keyring(tmp_path / "keys")
    keyring.admit(keyring.new_token("hall", "node", TOKEN.endpoint))
    assert {path.stat().st_uid for path in tmp_path.rglob("*")} == {1234}
