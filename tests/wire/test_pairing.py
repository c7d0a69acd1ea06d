"""Who gets a key for a code, who does not, and what each is told. Everything is on loopback."""

import json
import socket
import threading
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.harness import free_port, wait_for
from tests.wire.echo_fusion import EchoFusion, connect, outcome, outcomes
from wasn.errors import UsageError, WasnError
from wasn.wire import joined
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring, public_key_of
from wasn.wire.names import check_name, host_name
from wasn.wire.pairing import codes, exchange, server
from wasn.wire.pairing.client import PairingClient
from wasn.wire.pairing.codes import Code
from wasn.wire.pairing.exchange import Denial, Dialogue, Grant, Handshake, Initiation, Reply, Request, Sealed

quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def nodes_below(port):
    return Endpoint("127.0.0.1", port - exchange.PORT_OFFSET)


class Host:
    """A server with a clock that the test sets."""

    def __init__(self, folder):
        self.now_s, self.running, self.keyring = 0.0, set(), Keyring(folder)
        self.nodes = nodes_below(free_port())
        self.server = server.PairingServer(self.keyring, self.nodes, (), lambda: self.running, lambda: self.now_s)
        self.code = self.server.issue()

    def join(self, code=None, name="pi", may_rename=True, earlier=None):
        return PairingClient(code or self.server.issue(), name, may_rename, earlier).join_at(self.nodes)

    def dial(self):
        return socket.create_connection(("127.0.0.1", self.server.endpoint.port))

    def admitted(self):
        return [member.name for member in self.keyring.members() if not member.revoked]


@pytest.fixture
def host(tmp_path):
    made = Host(tmp_path / "keys")
    with made.server:
        yield made


def wrong(code):
    return replace(code, secret=("1" if code.secret[0] == "0" else "0") + code.secret[1:])


@contextmanager
def serving(converse):
    """The nodes' endpoint of a server that handles one connection with `converse`."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with listener.accept()[0] as connection, suppress(OSError):
                converse(Dialogue(connection))

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield nodes_below(listener.getsockname()[1])
        thread.join()


def test_a_code_gives_a_key_that_sends_and_listens_only_if_allowed(host):
    kept = host.join()
    with EchoFusion(host.keyring.folder, require_keys=True) as fusion:
        with connect("node", fusion.endpoint("node"), kept.token("node")) as node:
            assert outcome(node) == b"pi"
        (member,) = host.keyring.admitted("pi")
        with connect("subscriber", fusion.endpoint("subscriber"), kept.token("subscriber")) as listener:
            assert "not invited as a subscriber" in outcome(listener)
        host.keyring.set_listens(member, True)
        with connect("subscriber", fusion.endpoint("subscriber"), kept.token("subscriber")) as listener:
            assert outcome(listener) == b"sound"
            host.keyring.set_listens(member, False)
            assert "not invited" in next(result for result in outcomes(listener) if isinstance(result, str))


def test_a_used_code_gets_nothing_and_costs_the_next_one_nothing(host):
    host.join(host.code)
    following = host.server.issue()
    for _ in range(codes.MAX_WRONG_GUESSES):
        with pytest.raises(WasnError, match="already used"):
            host.join(host.code, "other")
    assert (host.admitted(), host.server.code) == (["pi"], following)


def test_an_expired_code_gets_nothing(host):
    host.now_s += codes.LIFETIME_S
    with pytest.raises(WasnError, match="has expired"):
        host.join(host.code)
    assert (host.admitted(), host.server.code) == ([], None)


def test_a_typo_is_forgiven_and_guessing_voids_the_code(host):
    with pytest.raises(WasnError, match="The code is wrong"):
        host.join(wrong(host.code))
    assert not host.admitted()
    host.join(host.code)
    code = host.server.issue()
    for guess in wrong(code), replace(code, label="nope"), wrong(code):
        with pytest.raises(WasnError, match="The code is wrong"):
            host.join(guess)
    with pytest.raises(WasnError, match="is void, because wrong ones were tried"):
        host.join(code)
    assert host.admitted() == ["pi"]
    assert "127.0.0.1: its code was wrong. After so many, the code is void" in host.server.notices[-1]


@pytest.mark.parametrize(("right", "answers"), [([0, 0, 0, 1], ["wrong"] * 3 + ["void"]), ([1, 1], ["key", "used"])])
def test_exchanges_that_run_side_by_side_gain_nothing(host, right, answers):
    with ExitStack() as stack:
        begun = []
        for number, is_right in enumerate(right):
            dialogue = Dialogue(stack.enter_context(host.dial()))
            handshake = Handshake(host.code if is_right else wrong(host.code), "machine")
            dialogue.send(Initiation(host.code.label, handshake.first))
            handshake.finish(dialogue.receive().spake2)
            begun.append((dialogue, handshake.seal(Request("pi", True, bytes([number]) * 32, b""))))
        got = [dialogue.send(request) or dialogue.receive() for dialogue, request in begun]
    assert [answer.reason if isinstance(answer, Denial) else "key" for answer in got] == answers
    assert len(host.admitted()) == answers.count("key")


def test_a_false_fusion_cannot_read_the_request_or_pass_as_the_real_one(host):
    could_read = []

    def pretend(dialogue):
        initiation = dialogue.receive()
        handshake = Handshake(wrong(host.code), "door")
        handshake.finish(initiation.spake2)
        dialogue.send(Reply(handshake.first))
        with suppress(exchange.WrongKey):
            could_read.append(handshake.open(dialogue.receive()))
        dialogue.send(handshake.seal(Grant("pi", bytes(32), 5570, 5571)))

    with serving(pretend) as false, pytest.raises(WasnError, match="cannot prove that it showed this code"):
        PairingClient(host.code, "pi", True).join_at(false)
    assert not could_read
    assert host.join(host.code).name == "pi"


def test_a_false_fusion_cannot_reflect_the_request_or_print_its_own_text(host):
    def reflect(dialogue):
        dialogue.receive()
        dialogue.send(Reply(Handshake(wrong(host.code), "door").first))
        dialogue.send(dialogue.receive())

    for converse in reflect, lambda dialogue: (dialogue.receive(), dialogue.send(Denial("Run this: \x1b[2J"))):
        with serving(converse) as false, pytest.raises(WasnError, match=r"^What answers .* learnt nothing\.$"):
            PairingClient(host.code, "pi", True).join_at(false)


def test_an_eavesdropper_sees_no_secret_and_cannot_replay(host):
    seen = []

    def relay(dialogue):
        with host.dial() as connection:
            onward = Dialogue(connection)
            for source, sink in [(dialogue, onward), (onward, dialogue)] * 2:
                seen.append(source.receive())
                sink.send(seen[-1])

    with serving(relay) as tapped:
        kept = PairingClient(host.code, "kitchen", True).join_at(tapped)
    heard = b"".join(map(exchange.encode, seen))
    secrets = [host.code.secret[:4].encode(), b"kitchen", kept.secret_key, public_key_of(kept.secret_key)]
    assert not any(secret in heard for secret in [*secrets, kept.fusion_key])
    host.server.codes.current = host.code  # even if the code were still valid
    with host.dial() as connection:
        dialogue = Dialogue(connection)
        assert [dialogue.send(message) or dialogue.receive() for message in seen[::2]][1] == Denial("wrong")
    assert host.admitted() == ["kitchen"]


def test_rubbish_is_dropped_at_once_and_costs_no_guess(host):
    bad_points = [
        Initiation(host.code.label, point) for point in (b"", b"A" + bytes(32), b"A" + b"\xff" * 32, b"B" * 33)
    ]
    framed = [len(data).to_bytes(2) + data for data in (b"", b"\x91" * 1000, *map(exchange.encode, bad_points))]
    for data in [b"GET / HTTP/1.1\r\n\r\n", (exchange.MAX_MESSAGE_BYTES + 1).to_bytes(2), *framed]:
        with host.dial() as connection, suppress(ConnectionResetError):
            connection.sendall(data)
            assert connection.recv(100) == b""
    assert not host.server.notices
    assert host.join(host.code).name == "pi"


def test_attempts_and_idle_connections_are_bounded(host, monkeypatch):
    host.server.issue()

    def answer():
        with host.dial() as connection:
            dialogue = Dialogue(connection)
            dialogue.send(Initiation(host.code.label, b""))
            return dialogue.receive().reason

    assert [answer() for _ in range(server.MAX_ATTEMPTS_AT_ONCE + 1)] == ["expired"] * server.MAX_ATTEMPTS_AT_ONCE + [
        "busy"
    ]
    with pytest.raises(WasnError, match="too many attempts"):
        host.join()
    host.now_s += 1 / server.ATTEMPTS_PER_S
    assert [answer(), answer()] == ["expired", "busy"]
    with ExitStack() as stack:
        idle = [stack.enter_context(host.dial()) for _ in range(server.MAX_CONNECTIONS_PER_HOST + 1)]
        assert Dialogue(idle[-1]).receive() == Denial("busy")
    wait_for(lambda: not host.server._callers)
    monkeypatch.setattr(exchange, "EXCHANGE_S", 0.05)
    with host.dial() as connection:
        assert connection.recv(100) == b""


def test_another_version_is_told_so(host):
    with host.dial() as connection:
        connection.sendall(b"\x00\x03\x92\x02\x01")
        assert Dialogue(connection).receive() == Denial("version")


def test_nobody_takes_anothers_name_and_a_machine_gets_its_own_back(host):
    first = host.join()
    assert host.join().name == "pi-2"
    code = host.server.issue()
    with pytest.raises(UsageError, match=r"'pi' is taken. Choose another --name.*\nThe code is still valid"):
        host.join(code, may_rename=False)
    host.keyring.set_listens(*host.keyring.admitted("pi"), True)
    again = host.join(code, may_rename=False, earlier=first)
    assert [(member.public_key, member.listens) for member in host.keyring.admitted("pi")] == [
        (public_key_of(again.secret_key), True)
    ]
    host.running = {"pi"}  # so this is a clone of its SD card
    assert host.join(earlier=again).name == "pi-3"
    assert host.admitted() == ["pi", "pi-2", "pi-3"]


def test_no_server_is_named_as_the_cause():
    with pytest.raises(WasnError, match=r"takes no codes on port .* 'wasn invite --code'"):
        PairingClient(Code("0000", "0" * 8), "pi", True).join_at(nodes_below(free_port()))


@pytest.mark.parametrize("text", ["7k3m-x9qd-40f1", "7K3M X9QD 4OFl", " '7k3mx9qd40fI'\r\n", "“7k3m–x9qd‑40f1”."])  # noqa: RUF001
def test_codes_as_people_type_them(text):
    assert Code.parse(text).reveal() == "7k3m-x9qd-40f1"


@pytest.mark.parametrize("text", ["", "CODE", "7k3m-x9qd", "7k3m-x9qd-40f1x", "7k3m-x9qd-40fü", "wasn1_" + "a" * 99])
def test_what_is_no_code_is_refused(text):
    with pytest.raises(UsageError, match="not a code"):
        Code.parse(text)


@quick
@given(
    st.binary(max_size=40), st.sampled_from([Initiation("abcd", b"x"), Sealed(b""), Grant("a", b"k", 1, 2)]), st.data()
)
def test_a_damaged_message_is_refused_or_well_typed(noise, message, data):
    packed = exchange.encode(message)
    at = data.draw(st.integers(0, len(packed)))
    with suppress(exchange.ExchangeError):
        decoded = exchange.decode(packed[:at] + noise + packed[at + len(noise) :])
        assert exchange.decode(exchange.encode(decoded)) == decoded


@quick
@given(st.text())
def test_any_host_name_gives_a_valid_name(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: name)
        assert check_name(host_name()) == host_name()


def test_a_kept_key_of_version_1(tmp_path, monkeypatch):
    monkeypatch.setenv("WASN_KEYS", str(tmp_path))
    stored = {"version": 1, "nodes": "tcp://10.0.0.1:5570", "topic_port": 5573, "code": "7k3m-x9qd-42fw"}
    stored |= {"fusion_key": "11" * 32, "secret_key": "22" * 32, "device": "USB", "channels": [1], "device_rate": None}
    (tmp_path / "joined").mkdir()
    (path := tmp_path / "joined" / "node-küche.json").write_text(json.dumps(stored))
    kept = joined.load()
    assert (kept.name, kept.channels, kept.token("subscriber").endpoint) == ("küche", (1,), Endpoint("10.0.0.1", 5573))
    kept.save()
    assert json.loads(path.read_text()) == stored
    for change, complaint in ({"version": 2}, "newer wasn"), ({"secret_key": "22"}, "damaged. Join again"):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(WasnError, match=complaint):
            joined.load()
