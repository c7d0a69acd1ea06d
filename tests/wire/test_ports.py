import socket
import sys
import time

import pytest

from tests.harness import PATIENCE_S, wait_for
from tests.wire.echo_fusion import EchoFusion, connect, outcome, outcomes
from wasn.wire import gate, peers
from wasn.wire.limits import MAX_MESSAGE_BYTES

both_ports = pytest.mark.parametrize("role", ["node", "subscriber"])


@pytest.fixture
def as_on_windows(monkeypatch):
    monkeypatch.setattr(peers, "CAN_SHUT_DOWN", False)
    monkeypatch.setattr(gate, "REVIEW_INTERVAL_S", 0.05)


def refusal(connection):
    return next(result for result in outcomes(connection) if isinstance(result, str))


def test_the_longest_message_arrives_encrypted(tmp_path):
    with EchoFusion(tmp_path, require_keys=True) as fusion, connect("node", token=fusion.invite("a", "node")) as node:
        outcome(node)
        assert node.send(bytes(MAX_MESSAGE_BYTES))
        for _ in outcomes(node):
            assert node.connections == 1
            if any(len(received.data) == MAX_MESSAGE_BYTES for received in fusion.heard):
                break


@both_ports
@pytest.mark.parametrize("stays", [False, True])
def test_revoking_works_without_shutting_a_socket_down(tmp_path, as_on_windows, monkeypatch, role, stays):
    if stays:
        monkeypatch.setattr(peers, "OVERLONG_FRAME", b"")
        monkeypatch.setattr(peers, "GRACE_S", 0)
    with (
        EchoFusion(tmp_path, require_keys=True) as fusion,
        connect(role, token=fusion.invite("a", role)) as revoked,
        connect(role, token=fusion.invite("b", role)) as bystander,
    ):
        for connection in (revoked, bystander):
            next(result for result in outcomes(connection) if connection.connected)
        fusion.revoke("a")
        assert "revoked" in refusal(revoked)
        while bystander.receive():
            pass
        assert isinstance(next(each for each in outcomes(bystander) if bystander.connections == 1 + stays), bytes)
        if stays:
            with connect(role, fusion.endpoint(role)) as keyless:
                assert "needs a key" in outcome(keyless)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells how much a peer has sent")
@pytest.mark.parametrize(("role", "kind"), [("node", b"DEALER"), ("subscriber", b"SUB")])
def test_a_message_that_never_ends_is_cut_off(tmp_path, role, kind):
    """In raw ZMTP, since libzmq sends no part of a message before it has the last."""
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
    ready = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind
    megabyte_of_parts = (b"\x03" + (1000).to_bytes(8) + b"x" * 1000) * 1000

    def send_parts(connection):
        for _ in range(300):
            connection.sendall(megabyte_of_parts)
            sent_mb.append(1)
            time.sleep(0.01)

    with EchoFusion(tmp_path) as fusion, connect(role, fusion.endpoint(role)) as bystander:
        next(result for result in outcomes(bystander) if bystander.connected)
        sent_mb = []
        with socket.create_connection(("127.0.0.1", fusion.endpoint(role).port), PATIENCE_S) as connection:
            connection.sendall(greeting)
            wait_for(lambda: len(connection.recv(100, socket.MSG_PEEK)) >= len(greeting))
            connection.sendall(bytes([4, len(ready)]) + ready)
            with pytest.raises(ConnectionError):
                send_parts(connection)
        assert len(sent_mb) >= 4  # so it was not the handshake that failed
        assert isinstance(outcome(bystander), bytes)
        assert bystander.connections == 1
