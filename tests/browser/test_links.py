"""Links, their QR codes, and the certificate."""

import time
from datetime import UTC, datetime, timedelta

import pytest
from cryptography.hazmat.primitives import serialization

from wasn.browser import certificate, links, qr
from wasn.browser.admission import Admission, NotAdmitted
from wasn.browser.links import DoorInfo, Offers
from wasn.cli.invite import invite
from wasn.errors import UsageError, WasnError
from wasn.fusion.settings import FusionSettings
from wasn.start.settings import StartSettings
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring

DOOR = Endpoint("192.168.100.100", 5574)


@pytest.fixture
def keyring(tmp_path):
    return Keyring(tmp_path / "keys")


def admitted(keyring, link):
    admission = Admission(keyring, Offers.of_door(keyring, DOOR.port), [])
    admission.check(member := admission.identify(link.partition("#")[2]))
    return member.name


def test_a_link_is_listed_replaced_and_revoked_like_a_token(keyring, capsys):
    def run(*arguments, **flags):
        invite(*arguments, keys=keyring.folder, **flags)
        return capsys.readouterr().out.strip()

    DoorInfo(Endpoint("0.0.0.0", 8443), "room.example", None).save(keyring)
    first = run("phone", browser=True)
    assert (first.partition("#")[0], admitted(keyring, first)) == ("https://room.example:8443/", "phone")
    assert run(show_list=True).split()[:2] == ["phone", "browser"]
    with pytest.raises(WasnError, match="already invited"):
        run("phone", browser=True)
    second = run("phone", browser=True, replace=True, address=["[::1]:443"])
    assert (second.partition("#")[0], admitted(keyring, second)) == ("https://[::1]:443/", "phone")
    run("phone", revoke=True)
    for link in (first, second):
        with pytest.raises(NotAdmitted, match="revoked"):
            admitted(keyring, link)
    for flags in ({"address": ["0.0.0.0"]}, {"address": ["a/<b>"]}, {"address": ["a", "b"]}, {"subscriber": True}):
        with pytest.raises(UsageError):
            run("tablet", browser=True, **flags)
    assert not keyring.admitted("tablet")


def test_an_offer_is_for_one_guest_and_lapses_unless_it_is_opened(keyring, monkeypatch):
    offers, now_s = Offers.of_door(keyring, DOOR.port), time.time()

    def shown_after(seconds):
        monkeypatch.setattr(links.time, "time", lambda: now_s + seconds)
        return offers.keep_one(DOOR)

    first = shown_after(0)
    assert (shown_after(599), keyring.members()) == (first, [])
    second = shown_after(601)
    assert [admitted(keyring, link) for link in (first, second, first)] == ["guest", "guest-2", "guest"]
    third, fourth = shown_after(602), shown_after(2000)
    offers.withdraw()
    assert (len({first, second, third, fourth}), admitted(keyring, first)) == (4, "guest")
    for link in (third, fourth):
        with pytest.raises(NotAdmitted, match="lapsed"):
            admitted(keyring, link)


def test_the_terminals_qr_code_has_every_module_and_fits_24_lines():
    link, _ = links.new_link(DOOR)
    lines = qr.as_text(link, "utf-8").plain.split("\n")
    rows = ["".join("0" if letter in light else "1" for letter in line) for line in lines for light in ("▀█", "▄█")]
    assert (rows[:-1], len(lines)) == (qr.modules(link), 17)
    assert qr.as_text(link, "cp1252") is None


def test_the_port_for_browsers_opens_only_when_asked_for():
    assert FusionSettings().web is None
    assert StartSettings().for_fusion().web == "tcp://0.0.0.0:5574"
    assert StartSettings(web="127.0.0.1:1").for_fusion(browsers=False).web is None
    with pytest.raises(UsageError, match="Write HOST:PORT"):
        FusionSettings(web="5574")


def test_a_self_made_certificate_is_kept_until_it_is_about_to_expire(keyring):
    path = keyring.folder / certificate.FILE_NAME
    assert certificate.self_made(keyring).fingerprint == certificate.self_made(keyring).fingerprint
    path.write_text(old := certificate.make_pem(["a"], datetime.now(UTC) - timedelta(days=380)))
    certificate.self_made(keyring)
    assert path.read_text() != old
    path.write_text(old[:100])
    with pytest.raises(WasnError, match="Delete it"):
        certificate.self_made(keyring)


def test_the_users_own_certificate_is_taken_or_its_fault_named(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    pem, other = (certificate.make_pem(["room.example"], datetime.now(UTC)) for _ in range(2))
    split = pem.index("-----BEGIN CERTIFICATE")
    key, chain = written("key", pem[:split]), written("chain", pem[split:])
    assert certificate.users_own(chain, key).names == ["room.example"]
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"x")
    locked = serialization.load_pem_private_key(key.read_bytes(), None).private_bytes(*form).decode()
    faults = {
        "lacks the certificate's private key": [(chain, None), (chain, written("other", other))],
        "has a password": [(chain, written("locked", locked))],
        "holds no certificate": [(key, chain)],
        "Cannot read .*absent": [(tmp_path / "absent", None), (chain, tmp_path / "absent")],
        "expired on": [(written("old", certificate.make_pem(["a"], datetime(2020, 1, 1, tzinfo=UTC))), None)],
    }
    for words, cases in faults.items():
        for files in cases:
            with pytest.raises(UsageError, match=words):
                certificate.users_own(*files)
