"""The loop of `wasn start`: it starts the parts, shows a valid code, and reports a part that ends."""

import os
import signal
import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import replace

from wasn import Drift, Refused, Subscriber, Timeout, extras
from wasn.children import Child, Children
from wasn.dashboard.verdict import GONE_AFTER_S, cleaned, judge, no_fusion
from wasn.errors import WasnError
from wasn.fusion.settings import FusionSettings
from wasn.node.settings import NodeSettings
from wasn.start.guest_link import ADDRESS_INTERVAL_S, LABEL, GuestLink
from wasn.start.screen import StartScreen
from wasn.start.settings import as_flags
from wasn.wire.addresses import hosts_for_joining
from wasn.wire.endpoints import LOOPBACK, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.names import host_name, one_line, unused_name
from wasn.wire.pairing.server import PairingServer

TURN_S = 0.2
DASHBOARD_PORT = 8570
MIN_NODES = 2


class RunningArray:
    """The child processes, called parts, and what the screen shows of them."""

    def __init__(self, fusion: Child, screen: StartScreen, own_name: str | None) -> None:
        self.parts = {"fusion": fusion}
        self.failed = False
        self._screen, self._own_name = screen, own_name
        self._report: Drift | None = None
        self._reported_s, self._address_due_s = time.monotonic(), 0.0
        self._has_captured = False

    def running_names(self) -> set[str]:
        nodes = self._report.nodes if self._report else ()
        return {node.name for node in nodes if node.state != "missing"} | set(filter(None, [self._own_name]))

    def show_code(self, pairing: PairingServer, nodes: Endpoint) -> None:
        code = pairing.code
        while pairing.notices:
            self._screen.note(one_line(pairing.notices.popleft()))
        self._screen.keep("code", "On another machine:", f"wasn join {(code or pairing.issue()).reveal()}")
        if time.monotonic() >= self._address_due_s:
            self._address_due_s = time.monotonic() + ADDRESS_INTERVAL_S
            flags = " or ".join(f"--fusion {host}" for host in hosts_for_joining(nodes))
            self._screen.keep("address", "If it finds none, add:" if flags else "", flags or "This machine is offline.")

    def check_parts(self) -> None:
        """Shows the parts' logs. Raises if the fusion has ended, or if the node has failed before it ever captured."""
        for name, part in list(self.parts.items()):
            status = part.status
            for line in part.take_log():
                self._screen.log(line)
                self._has_captured |= name == "node" and "capturing from" in line
            if address := part.printed(r"dashboard at (\S+)"):
                self._screen.keep("dashboard", "Dashboard:", address)
            if status is None:
                continue
            del self.parts[name]
            error = part.error(f"The {name}")
            if name == "fusion":
                raise error
            if status and name == "node" and not self._has_captured:
                raise type(error)(f"{error}\nTo start without a microphone on this machine, add --no-microphone.")
            if name == "dashboard":
                self._screen.keep("dashboard", "Dashboard:", "has ended")
            if status:
                self.failed = True
                self._screen.note(f"going on without the {name}: {one_line(str(error))}")

    def show_status(self, subscriber: Subscriber[Drift]) -> None:
        try:
            self._report, self._reported_s = cleaned(subscriber.receive(TURN_S)), time.monotonic()
        except (Timeout, Refused) as error:
            if time.monotonic() - self._reported_s > GONE_AFTER_S:
                self._screen.show(None, no_fusion(one_line(str(error))))
        else:
            self._screen.show(self._report, judge(self._report, MIN_NODES))


def run_start(fusion: FusionSettings, node: NodeSettings | None) -> bool:
    """Runs until SIGINT or SIGTERM. Returns False if the node or the dashboard failed meanwhile."""
    keyring = Keyring(fusion.keys)
    os.environ["WASN_KEYS"] = str(keyring.folder)  # where the children and our subscriber find the local key
    for variable in ("WASN_TOKEN", "WASN_TOKEN_FILE"):
        os.environ.pop(variable, None)  # these are for another fusion
    if node and node.name is None:
        invited = {member.name for member in keyring.members() if not member.revoked}
        node = replace(node, name=unused_name(host_name(), invited))
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with Children() as children, StartScreen() as screen, ExitStack() as stack:
        array = RunningArray(children.start("fusion", *as_flags(fusion)), screen, node.name if node else None)
        with suppress(KeyboardInterrupt):
            nodes, topics = _wait_for_endpoints(array)
            if node:
                array.parts["node"] = children.start("node", *as_flags(replace(node, fusion=_from_here(nodes))))
            guest_link = None
            if address := array.parts["fusion"].printed(r"serving browsers on (\S+)"):
                guest_link = stack.enter_context(GuestLink(keyring, address, screen))
            elif not extras.is_installed("browser"):
                screen.keep("link", LABEL, f"not installed. {extras.how_to_install('browser')}")
            if extras.is_installed("dashboard"):
                flags = [f"--fusion={_from_here(topics)}", f"--port={_dashboard_port()}"]
                flags += [f"--offers={guest_link.offers.folder}"] if guest_link else []
                array.parts["dashboard"] = children.start("dashboard", *flags)
            else:
                screen.keep("dashboard", "Dashboard:", f"not installed. {extras.how_to_install('dashboard')}")
            pairing = stack.enter_context(PairingServer(keyring, nodes, fusion.discover, array.running_names))
            subscriber = stack.enter_context(Subscriber(_from_here(topics), "drift"))
            while True:
                array.show_code(pairing, nodes)
                if guest_link:
                    guest_link.show()
                array.check_parts()
                array.show_status(subscriber)
    if (status := array.parts["fusion"].process.returncode) > 0:
        raise WasnError(f"The fusion did not stop in good order: its status is {status}.")
    return not array.failed


def _wait_for_endpoints(array: RunningArray) -> tuple[Endpoint, Endpoint]:
    fusion = array.parts["fusion"]
    while not (topics := fusion.printed(r"publishing on (\S+)")):
        array.check_parts()
        time.sleep(0.02)
    return Endpoint.parse(fusion.printed(r"listening for nodes on (\S+)") or "", 0), Endpoint.parse(topics, 0)


def _from_here(endpoint: Endpoint) -> str:
    """The fusion also listens on loopback, where it admits this machine's own commands."""
    return str(endpoint if endpoint.is_loopback else Endpoint(LOOPBACK, endpoint.port))


def _dashboard_port() -> int:
    with suppress(OSError), socket.create_server((LOOPBACK, DASHBOARD_PORT)):
        return DASHBOARD_PORT
    return 0
