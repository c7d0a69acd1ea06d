"""Tests that bind beyond loopback or use zeroconf. test_beyond_loopback.py runs them in a network namespace."""

import socket
import subprocess
import threading

import pytest
import zmq

from tests.harness import wait_for
from tests.wire.echo_fusion import EchoFusion, connect, outcome
from wasn.errors import WasnError
from wasn.wire import absence, discovery, refusals
from wasn.wire.addresses import nearest_first, own_addresses
from wasn.wire.endpoints import Endpoint
from wasn.wire.gate import Gate
from wasn.wire.keys import Keyring
from wasn.wire.pairing.client import PairingClient
from wasn.wire.pairing.server import PairingServer

HERE, ANYWHERE = "10.77.0.1", "tcp://0.0.0.0:0"
both_ports = pytest.mark.parametrize("role", ["node", "subscriber"])


@pytest.fixture
def keys(tmp_path, monkeypatch):
    assert {name for _, name in socket.if_nameindex()} >= {"wlan0", "wlan1"}, "not in the test's own namespace"
    monkeypatch.setenv("WASN_KEYS", str(tmp_path))
    return tmp_path


def at(host, fusion, role):
    return Endpoint(host, fusion.endpoint(role).port)


def announcers():
    return [thread for thread in threading.enumerate() if thread.name == "announcer"]


def test_loopback_and_a_fusion_without_interfaces_announce_nothing(keys):
    with EchoFusion(keys, require_keys=True, discover=["all"]), EchoFusion(keys, ANYWHERE, ANYWHERE):
        assert not announcers()


@both_ports
@pytest.mark.parametrize("host", ["0.0.0.0", HERE, "[::]"])
def test_the_network_needs_a_key_and_this_machine_does_not(keys, host, role):
    with EchoFusion(keys, f"{host}:0", f"{host}:0") as fusion:
        with connect(role, at(HERE, fusion, role)) as stranger:
            assert "needs a key" in outcome(stranger)
        with connect(role, token=fusion.invite("kitchen", role, at(HERE, fusion, role))) as invited:
            assert outcome(invited) in (b"kitchen", b"sound")
        with connect(role, at("localhost", fusion, role)) as local:
            assert outcome(local) in (b"anyone", b"sound")


@both_ports
def test_with_required_keys_one_address_still_takes_the_local_key_on_loopback(keys, monkeypatch, role):
    with EchoFusion(keys, f"{HERE}:0", f"{HERE}:0", require_keys=True) as fusion:
        loopback = at("127.0.0.1", fusion, role)
        assert refusals.mechanism_at(loopback) == b"CURVE"
        with connect(role, loopback) as local:
            assert outcome(local) in (b"anyone", b"sound")
        monkeypatch.setenv("WASN_KEYS", str(keys / "another user"))
        with connect(role, loopback) as stranger:
            assert "needs a key" in outcome(stranger)


@both_ports
def test_insecure_lets_everyone_in(keys, role):
    with EchoFusion(keys, ANYWHERE, ANYWHERE, insecure=True) as fusion, connect(role, at(HERE, fusion, role)) as anyone:
        assert outcome(anyone) in (b"anyone", b"sound")


def test_a_second_endpoint_needs_a_key_while_loopback_takes_a_plain_socket(keys):
    with Gate(keys) as gate, zmq.Context() as context, context.socket(zmq.SUB) as plain:
        topics = gate.bind_topics("127.0.0.1:5571", [b"stft/"], also="0.0.0.0:5573")
        plain.subscribe(b"stft/")
        plain.connect("tcp://127.0.0.1:5571")
        with connect("subscriber", f"{HERE}:5573") as stranger:
            assert "needs a key" in outcome(stranger)
        wait_for(lambda: topics.update() or topics.wanted)
        gate.maintain()
        topics.send([b"stft/", b"sound"])
        assert plain.recv_multipart() == [b"stft/", b"sound"]


def test_a_code_finds_its_own_server_and_costs_another_no_guess(keys):
    def server(name, port):
        return PairingServer(Keyring(keys / name), Endpoint("0.0.0.0", port), ["wlan0"])

    with server("other", 6000) as other, server("ours", 7000) as ours:
        other.issue()
        kept = PairingClient(ours.issue(), "pi", True).join_nearby(["all"])
        assert kept.nodes == Endpoint(HERE, 7000)
        assert not other.notices or other.codes.tag == ours.codes.tag


@pytest.mark.parametrize(
    ("host", "cause"),
    [
        ("127.0.0.1", "None runs on this"),
        (HERE, "only on loopback"),
        ("10.77.0.8", "firewall"),
        ("10.9.9.9", "no route"),
    ],
)
def test_why_no_fusion_answers(keys, monkeypatch, host, cause):
    monkeypatch.setattr(absence, "PROBE_S", 0.2)
    assert cause in absence.likely_causes(Endpoint(host, 5570), searches=False)


def test_ipv6(keys):
    with EchoFusion(keys, "[::1]:0") as fusion, connect("node", fusion.nodes.endpoint) as connection:
        assert outcome(connection) == b"anyone"


def test_wrong_hosts_are_named(keys):
    with pytest.raises(WasnError, match=r"Cannot find the host 'kitchn\.invalid'"):
        connect("node", "kitchn.invalid")
    with Gate(keys) as gate, pytest.raises(WasnError, match="not an address of this machine"):
        gate.bind_nodes("10.77.0.9")


@pytest.mark.parametrize(("role", "old_host"), [("node", HERE), ("subscriber", "renamed.invalid")])
def test_a_fusion_that_has_moved_is_found(keys, role, old_host):
    with EchoFusion(keys, ANYWHERE, ANYWHERE, discover=["wlan0"]) as fusion:
        assert announcers()
        with connect(role, token=fusion.invite("kitchen", role, Endpoint(old_host, 9)), discover=["all"]) as link:
            assert outcome(link) in (b"kitchen", b"sound")


def test_another_fusion_at_the_old_address_is_passed_over(keys):
    with EchoFusion(keys, ANYWHERE, discover=["wlan0"]) as ours, EchoFusion(keys / "other", ANYWHERE) as other:
        with connect("node", token=ours.invite("kitchen", "node", at(HERE, other, "node")), discover=["wlan0"]) as link:
            assert outcome(link) == b"kitchen"
        assert not other.heard


def test_an_announcement_does_not_stand_in_for_the_key(keys):
    token = Keyring(keys).new_token("kitchen", "node", Endpoint(HERE, 9))
    with EchoFusion(keys / "other", ANYWHERE, insecure=True) as other:
        name = discovery.service_name(token.fusion_key, "node")
        announcer = discovery.Announcer(other.nodes.endpoint, name, ["wlan0"])
        with connect("node", token=token, discover=["wlan0"]) as connection:
            while connection._failures == 0:  # until it has dialed the announced address
                connection.send(b"sound")
                assert connection.receive(0.05) is None
            assert connection.connections == 0
        announcer.close()
        assert not other.heard


def test_the_addresses_that_others_can_reach(keys, request):
    def ip(*commands):
        subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)

    request.addfinalizer(lambda: ip("link delete eth0", "link delete docker0", "link delete eth1"))
    for number, (name, peer) in enumerate([("eth0", "tun0"), ("docker0", "veth0"), ("eth1", "unplugged")], 1):
        ip(f"link add {name} type veth peer name {peer}", f"address add 10.{number}.0.1/24 dev {name}")
        ip(f"link set {name} up", f"link set {peer} {'down' if peer == 'unplugged' else 'up'}")
    wait_for(lambda: sorted(own_addresses().hosts) == ["10.1.0.1", HERE])
    assert not own_addresses().is_clear
    ip("route add default via 10.1.0.2")
    assert own_addresses() == (["10.1.0.1", HERE], True)
    ip("address add 10.8.0.1/24 dev tun0", "route replace default via 10.8.0.2")
    assert sorted(own_addresses().hosts) == ["10.1.0.1", HERE]
    assert nearest_first(["10.2.0.1", "192.168.0.5", "10.77.0.5"]) == ["10.77.0.5", "192.168.0.5", "10.2.0.1"]
