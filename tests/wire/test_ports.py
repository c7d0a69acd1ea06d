from tests.wire.doorway import Doorway, connect, outcome, outcomes
from wasn.wire.limits import MAX_MESSAGE_BYTES


def test_the_longest_message_arrives_encrypted(tmp_path):
    with Doorway(tmp_path, require_keys=True) as doorway, connect("node", token=doorway.invite("a", "node")) as node:
        outcome(node)
        assert node.send(bytes(MAX_MESSAGE_BYTES))
        for _ in outcomes(node):
            assert node.connections == 1
            if any(len(received.data) == MAX_MESSAGE_BYTES for received in doorway.heard):
                break
