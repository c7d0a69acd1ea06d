import socket
import threading
from contextlib import suppress
from dataclasses import replace

import pytest
import zmq

from tests.harness import free_port, wait_for
from tests.wire.echo_fusion import EchoFusion, connect, outcome, outcomes
from wasn.errors import UsageError, WasnError
from wasn.wire import connection as connection_module
from wasn.wire.auth import ADMITTED, NOT_INVITED
from wasn.wire.endpoints import Endpoint
from wasn.wire.gate import Gate
from wasn.wire.keys import Keyring, public_key_of
from wasn.wire.limits import CURVE_OVERHEAD_BYTES, MAX_MESSAGE_BYTES

both_ports = pytest.mark.parametrize("role", ["node", "subscriber"])
WELCOME = {"node": b"kitchen", "subscriber": b"sound"}
WELCOME_WITHOUT_NAME = {"node": b"anyone", "subscriber": b"sound"}


@pytest.fixture
def keys(tmp_path):
    return tmp_path / "keys"


@pytest.fixture
def guarded(keys):
    with EchoFusion(keys, require_keys=True) as fusion:
        yield fusion


@both_ports
def test_an_invited_key_gets_in_under_its_name(guarded, role):
    with connect(role, token=guarded.invite("kitchen", role)) as connection:
        assert outcome(connection) == WELCOME[role]


@both_ports
def test_no_key_is_refused(guarded, role):
    with connect(role, guarded.endpoint(role)) as connection:
        assert "needs a key" in outcome(connection)
    assert not guarded.heard


@both_ports
def test_a_key_that_was_never_invited_is_refused(guarded, role):
    with connect(role, token=guarded.gate.keyring.new_token("kitchen", role, guarded.endpoint(role))) as connection:
        assert "not invited" in outcome(connection)
    wait_for(lambda: guarded.notices)
    assert guarded.notices == [(None, "refused a stranger at 127.0.0.1: its key was never invited")]
    assert not guarded.heard


@both_ports
def test_another_fusions_token_is_refused(guarded, tmp_path, role):
    with connect(role, token=Keyring(tmp_path / "other").new_token("kitchen", role, guarded.endpoint(role))) as link:
        assert "did not make this token" in outcome(link)
    assert not guarded.heard


@both_ports
def test_a_key_opens_only_the_port_of_its_role(guarded, role):
    token = guarded.invite("kitchen", "subscriber" if role == "node" else "node", guarded.endpoint(role))
    with pytest.raises(UsageError, match="needs one of its own"):
        connect(role, token=token)
    with connect(role, token=replace(token, role=role)) as connection:
        assert f"not invited as a {role}" in outcome(connection)
    assert not guarded.heard


def test_each_of_a_tokens_addresses_is_tried(guarded):
    token = guarded.invite("kitchen", "node", Endpoint("127.0.0.1", free_port()))
    with connect("node", token=replace(token, other_endpoints=(guarded.endpoint("node"),))) as connection:
        assert outcome(connection) == b"kitchen"
        assert connection.address == guarded.endpoint("node")


def test_editing_the_name_in_a_token_does_not_change_whose_key_it_is(guarded):
    with connect("node", token=replace(guarded.invite("kitchen", "node"), name="bedroom")) as connection:
        assert outcome(connection) == b"kitchen"


@both_ports
def test_revoking_cuts_off_a_connected_party_and_nobody_else(guarded, role):
    with (
        connect(role, token=guarded.invite("bedroom", role)) as victim,
        connect(role, token=guarded.invite("kitchen", role)) as bystander,
    ):
        assert outcome(bystander) == WELCOME[role]
        assert isinstance(outcome(victim), bytes)
        guarded.revoke("bedroom")
        assert "revoked" in next(result for result in outcomes(victim) if isinstance(result, str))
        while bystander.receive():
            pass
        assert outcome(bystander) == WELCOME[role]
        assert bystander.connections == 1


@both_ports
def test_a_restarted_fusion_keeps_its_identity_and_gets_everyone_back(keys, role):
    with EchoFusion(keys, require_keys=True) as first:
        connection = connect(role, token=first.invite("kitchen", role))
        assert outcome(connection) == WELCOME[role]
    with connection, EchoFusion(keys, str(first.nodes.endpoint), str(first.topics.endpoint), require_keys=True):
        assert next(result for result in outcomes(connection) if connection.connections == 2) == WELCOME[role]


@both_ports
def test_whoever_can_read_the_keys_needs_no_token_on_loopback(guarded, keys, monkeypatch, role):
    monkeypatch.setenv("WASN_KEYS", str(keys))
    with connect(role, guarded.endpoint(role)) as connection:
        assert outcome(connection) == WELCOME_WITHOUT_NAME[role]


def test_the_local_key_is_worthless_from_another_machine(guarded):
    authenticator = guarded.gate._authenticator
    key = public_key_of(authenticator.identity.local_secret_key)
    assert authenticator.judge(key, "node", from_loopback=True).status == ADMITTED
    assert authenticator.judge(key, "node", from_loopback=False).status == NOT_INVITED


def test_a_damaged_entry_admits_nobody(guarded, keys):
    token = guarded.invite("kitchen", "node")
    next(keys.glob("members/*.json")).write_text('{"version": 1, "name": "kitch')
    with connect("node", token=token) as connection:
        assert "not invited" in outcome(connection)
    wait_for(lambda: guarded.notices)
    assert "is damaged" in guarded.notices[0][1]


def test_loopback_takes_a_plain_socket_and_makes_no_keys(keys):
    with EchoFusion(keys) as fusion, zmq.Context() as context, context.socket(zmq.SUB) as plain:
        assert fusion.topics.wanted == set()
        plain.subscribe(b"st")
        plain.connect(str(fusion.topics.endpoint))
        assert plain.recv_multipart() == [b"stft/", b"sound"]
        wait_for(lambda: fusion.topics.wanted == {b"stft/"})
        plain.close(0)
        wait_for(lambda: fusion.topics.wanted == set())
    assert not keys.exists()


@both_ports
def test_a_token_never_talks_to_a_fusion_without_keys(keys, role):
    with EchoFusion(keys) as fusion, connect(role, token=fusion.invite("kitchen", role)) as connection:
        assert "runs without keys" in outcome(connection)
        assert not fusion.heard


def test_the_other_port_is_named_as_the_mistake(keys):
    with EchoFusion(keys) as fusion, connect("node", fusion.topics.endpoint) as connection:
        assert "takes no nodes on this port" in outcome(connection)


@both_ports
def test_the_other_port_is_named_as_the_mistake_when_it_has_keys_too(guarded, keys, monkeypatch, role):
    monkeypatch.setenv("WASN_KEYS", str(keys))
    with connect(role, guarded.endpoint("node" if role == "subscriber" else "subscriber")) as connection:
        assert f"takes no {role}s on this port" in outcome(connection)


def test_a_peer_that_never_greets_does_not_hold_up_the_caller():
    with socket.create_server(("127.0.0.1", 0)) as mute, connect("node", Endpoint(*mute.getsockname())) as connection:
        mute.accept()[0].close()
        wait_for(lambda: connection.receive(0) or (connection._greeting and not connection._greeting.done))


def test_an_oversized_message_never_arrives(keys):
    with EchoFusion(keys) as fusion, connect("node", fusion.nodes.endpoint) as connection:
        outcome(connection)
        assert connection.send(bytes(MAX_MESSAGE_BYTES + CURVE_OVERHEAD_BYTES + 1))
        next(result for result in outcomes(connection) if connection.connections == 2)
        assert {received.data for received in fusion.heard} == {b"hello"}


@both_ports
def test_a_link_that_dies_without_closing_is_dialed_again(keys, monkeypatch, role):
    monkeypatch.setattr(connection_module, "SILENCE_S", 1.0)
    dead, held = set(), []

    def relay(source, sink):
        with suppress(OSError):
            while (data := source.recv(65536)) and source not in dead:
                sink.sendall(data)

    def accept(listener, target):
        with suppress(OSError):
            while True:
                near, far = listener.accept()[0], socket.create_connection((target.host, target.port))
                held.extend([near, far])
                for ends in (near, far), (far, near):
                    threading.Thread(target=relay, args=ends, daemon=True).start()

    with EchoFusion(keys) as fusion, socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=(listener, fusion.endpoint(role)), daemon=True).start()
        with connect(role, Endpoint(*listener.getsockname())) as connection:
            outcome(connection)
            next(result for result in outcomes(connection) if connection.connected)
            before = connection.connections
            dead.update(held)
            assert next(result for result in outcomes(connection) if connection.connections > before)
        with suppress(OSError):  # only Linux needs it to end `accept`, and the others refuse it
            listener.shutdown(socket.SHUT_RDWR)
    for end in held:
        end.close()


def test_a_subscriber_that_stopped_reading_outlives_its_fusion(keys):
    """With ZMTP heartbeats, libzmq 4.3.5 aborts the whole process here."""
    with Gate(keys) as gate:
        topics = gate.bind_topics("tcp://127.0.0.1:0", [b"stft/"])
        connection = connect("subscriber", topics.endpoint)
        wait_for(lambda: topics.update() or topics.wanted)
        for _ in range(2000):
            topics.send([b"stft/", bytes(8000)])
    with connection:
        assert connection.socket.heartbeat_ivl == 0
        assert outcome(connection) == bytes(8000)


def test_mistakes_are_named(keys):
    with Gate(keys) as gate:
        taken = gate.bind_nodes("127.0.0.1:*").endpoint
        with pytest.raises(WasnError, match="the port is in use"):
            gate.bind_topics(str(taken), [])
    with pytest.raises(UsageError, match="contradict"):
        Gate(keys, insecure=True, require_keys=True)
    with pytest.raises(UsageError, match="no network interface 'wlan9'"):
        Gate(keys, discover=["wlan9"])


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("pi.local", "tcp://pi.local:5570"),
        (" pi.local:7 ", "tcp://pi.local:7"),
        ("TCP://pi:7/", "tcp://pi:7"),
        ("tcp://*:*", "tcp://0.0.0.0:0"),
        ("[fe80::1%wlan0]", "tcp://[fe80::1%wlan0]:5570"),
    ],
)
def test_endpoints_as_people_type_them(text, meant):
    assert str(Endpoint.parse(text, 5570)) == meant


@pytest.mark.parametrize("text", ["", "http://pi:80", "pi:70000", "pi:port", "tcp://", "::1", "a b", "5570", ":5570"])
def test_what_is_no_endpoint_is_refused(text):
    with pytest.raises(UsageError, match="Write tcp://HOST:PORT"):
        Endpoint.parse(text, 5570)
