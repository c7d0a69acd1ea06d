"""`wasn invite`: gives out, lists and revokes the keys to a fusion."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wasn.cli.options import KeysOption
from wasn.errors import UsageError, WasnError

if TYPE_CHECKING:
    from wasn.wire.endpoints import Endpoint
    from wasn.wire.keys import Keyring
    from wasn.wire.tokens import Role


def invite(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The node's or the subscriber's name.")] = None,
    subscriber: Annotated[bool, typer.Option("--subscriber", help="Invite a listener rather than a node.")] = False,
    browser: Annotated[
        bool, typer.Option("--browser", help="Print a link and a QR code, which make a browser the node NAME.")
    ] = False,
    address: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST[:PORT]", help="How NAME reaches the fusion. Repeatable. Default: this machine's."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the token there, with mode 600.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Revoke NAME's key, and give out a new one.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Revoke NAME's key. A running fusion cuts it off.")] = False,
    show_list: Annotated[bool, typer.Option("--list", help="List who was invited.")] = False,
    code: Annotated[
        bool, typer.Option("--code", help="Show a code for 'wasn join', and wait until it is used.")
    ] = False,
    listening: Annotated[
        bool | None,
        typer.Option(
            "--allow-listening/--forbid-listening", help="Whether the joined machine NAME may hear the sound."
        ),
    ] = None,
    discover: Annotated[
        list[str] | None,
        typer.Option(metavar="INTERFACE", help="With --code: announce only on this interface. Default: all."),
    ] = None,
    keys: KeysOption = None,
) -> None:
    """Let a node or a subscriber in, by a token, a code or a link.

    Run it on the fusion's machine. The token holds a secret key, and is shown only once.

    Example: wasn invite kitchen -o kitchen.token
    """
    from wasn.wire.keys import Keyring
    from wasn.wire.names import check_name

    keyring = Keyring(keys)
    uses = [show_list, revoke, code, listening is not None, bool(subscriber or browser or address or output or replace)]
    if sum(uses) > 1 or ((show_list or code) and name) or (discover and not code):
        raise UsageError(
            "Use one of: 'wasn invite NAME [OPTIONS]', 'wasn invite --code', 'wasn invite --list',"
            " and 'wasn invite NAME' with --revoke, --allow-listening or --forbid-listening alone."
        )
    if show_list:
        _print_members(keyring)
    elif code:
        _offer_code(keyring, discover or ["all"])
    elif name is None:
        raise UsageError("Give a name, as in 'wasn invite kitchen'.")
    elif revoke:
        _revoke(keyring, check_name(name))
    elif listening is not None:
        _set_listening(keyring, check_name(name), listening)
    elif browser:
        if subscriber or output or len(address or []) > 1:
            raise UsageError("A link is for a node, is printed, and has one address. Use only --address or --replace.")
        _give_link(keyring, check_name(name), address[0] if address else None, replace)
    else:
        role: Role = "subscriber" if subscriber else "node"
        _give_out(keyring, check_name(name), role, _choose_endpoints(keyring, role, address or []), output, replace)


def _give_out(
    keyring: "Keyring", name: str, role: "Role", endpoints: "list[Endpoint]", output: Path | None, replace: bool
) -> None:
    from wasn.wire.keys import write_private

    earlier = keyring.admitted(name)
    if earlier and not replace:
        raise WasnError(f"{name} is already invited. Add --replace for a new token, which revokes the old one.")
    if output and output.exists() and not replace:
        raise WasnError(f"{output} exists. Choose another file, or add --replace.")
    token = keyring.new_token(name, role, *endpoints)
    # The token is written before its key is admitted, so that a failure leaves no admitted key without a holder.
    if output:
        write_private(output, token.reveal() + "\n")
    else:
        print(token.reveal(), flush=True)
    keyring.admit(token)
    for member in earlier:
        keyring.revoke(member)
    command = f"wasn {'node' if role == 'node' else 'status'} --token-file {output.name if output else 'FILE'}"
    _tell(f"Invited the {role} {name} to {' or '.join(map(str, endpoints))}. On its machine: {command}")
    if keyring.noted_endpoint(role) is None:
        flag = "--listen" if role == "node" else "--publish"
        _tell(f"Start the fusion with {flag} tcp://0.0.0.0:{token.endpoint.port} and the keys in {keyring.folder}.")


def _give_link(keyring: "Keyring", name: str, address: str | None, replace: bool) -> None:
    from rich.console import Console

    from wasn import extras
    from wasn.browser.links import DoorInfo, new_link
    from wasn.wire.endpoints import LOOPBACK, WEB_PORT, Endpoint, parse_web

    extras.require("browser")
    from wasn.browser import qr

    earlier, noted = keyring.admitted(name), DoorInfo.load(keyring)
    if earlier and not replace:
        raise WasnError(f"{name} is already invited. Add --replace for a new link, which revokes the old key.")
    info = noted or DoorInfo(Endpoint("0.0.0.0", WEB_PORT), None, None)
    if address is not None:
        door = parse_web(address, info.endpoint.port)
    else:
        door = Endpoint(info.default_host() or LOOPBACK, info.endpoint.port)
    if door.is_wildcard or door.port == 0:
        raise UsageError(f"No browser can open {address!r}. Give this machine's name or address, and its port.")
    link, key = new_link(door)
    print(link, flush=True)
    keyring.admit_key(key, name, "node", browser_host=door.host)
    for member in earlier:
        keyring.revoke(member)
    console = Console(stderr=True)
    if code := qr.as_text(link, console.encoding):
        console.print(code, soft_wrap=True)
    _tell(f"Open that on the device, and press Start. Whoever has the link can be the node {name}.")
    if door.is_loopback:
        _tell("The link works only on this machine. For other devices, see --address and the fusion's --web.")
    if noted is None:
        _tell(f"Start the fusion with --web 0.0.0.0:{door.port} and the keys in {keyring.folder}.")
    elif noted.fingerprint:
        _tell(f"The browser will warn of the self-made certificate. Its SHA-256 fingerprint is\n{noted.fingerprint}")


def _choose_endpoints(keyring: "Keyring", role: "Role", addresses: list[str]) -> "list[Endpoint]":
    from wasn.wire.endpoints import Endpoint
    from wasn.wire.tokens import MAX_ENDPOINTS, USUAL_PORTS

    bound = keyring.noted_endpoint(role) or Endpoint("0.0.0.0", USUAL_PORTS[role])
    if not addresses:
        return [Endpoint(host, bound.port) for host in _own_hosts()[:MAX_ENDPOINTS]] if bound.is_wildcard else [bound]
    if len(addresses) > MAX_ENDPOINTS:
        raise UsageError(f"A token holds at most {MAX_ENDPOINTS} addresses.")
    endpoints = [Endpoint.parse(address, bound.port) for address in addresses]
    for wrong in (endpoint for endpoint in endpoints if endpoint.is_wildcard or endpoint.port == 0):
        raise UsageError(f"No machine can connect to {wrong}. Give this machine's name or address, and its port.")
    return endpoints


def _own_hosts() -> list[str]:
    """The addresses for a token. Only one if the choice is clear, since every release can read such a token."""
    from wasn.wire.addresses import own_addresses
    from wasn.wire.endpoints import LOOPBACK

    hosts, is_clear = own_addresses()
    if not hosts:
        _tell("This machine is on no network, so the token works only here. --address names another address.")
    elif is_clear and len(hosts) > 1:
        _tell(f"This machine is also at {', '.join(hosts[1:])}. --address chooses the token's, and can be repeated.")
    return (hosts[:1] if is_clear else hosts) or [LOOPBACK]


def _offer_code(keyring: "Keyring", discover: list[str]) -> None:
    from wasn.wire.addresses import hosts_for_joining
    from wasn.wire.discovery import check_interfaces
    from wasn.wire.pairing.codes import LIFETIME_S
    from wasn.wire.pairing.server import PairingServer

    check_interfaces(discover)
    if (nodes := keyring.noted_endpoint("node")) is None:
        raise WasnError(
            f"No fusion has listened to the network with the keys in {keyring.folder}. Run 'wasn start', or"
            " 'wasn fusion --listen tcp://0.0.0.0:5570'. For an installed fusion, use sudo."
        )
    with PairingServer(keyring, nodes, discover) as server:
        code = server.issue()
        print(f"wasn join {code.reveal()}", flush=True)
        _tell(f"Run that on the other machine within {LIFETIME_S / 60:g} minutes. This waits for it.")
        for host in hosts_for_joining(nodes):
            _tell(f"If it finds no fusion, add: --fusion {host}")
        while (is_valid := server.code is not None) or server.notices:
            while server.notices:
                _tell(server.notices.popleft())
            time.sleep(0.1 * is_valid)
    if server.codes.ended[code.label] != "used":
        raise WasnError(
            f"Nobody joined, and the code is {server.codes.ended[code.label]}. Run this again for a new one."
        )


def _set_listening(keyring: "Keyring", name: str, listens: bool) -> None:
    members = [member for member in keyring.admitted(name) if member.role == "node" and not member.browser_host]
    if not members:
        raise WasnError(f"No node named {name} has a key in {keyring.folder}. See 'wasn invite --list'.")
    for member in members:
        keyring.set_listens(member, listens)
    _tell(f"{name} may now hear every microphone." if listens else f"{name} may no longer listen.")
    if listens and keyring.noted_endpoint("subscriber") is None:
        _tell("The fusion publishes only on loopback. Restart it with --also-publish tcp://0.0.0.0:5573.")


def _revoke(keyring: "Keyring", name: str) -> None:
    if all(member.name != name for member in keyring.members()):
        raise WasnError(f"{name} was never invited with the keys in {keyring.folder}. See 'wasn invite --list'.")
    for member in keyring.admitted(name):
        keyring.revoke(member)
    _tell(f"{name}'s key is revoked.")


def _print_members(keyring: "Keyring") -> None:
    members = keyring.members()
    if not members:
        _tell(f"Nobody was invited with the keys in {keyring.folder}.")
    width = max((len(member.name) for member in members), default=0)
    for member in members:
        state = f"revoked {member.revoked}" if member.revoked else f"invited {member.invited}"
        listens = ", may listen" if member.listens and not member.revoked else ""
        print(f"{member.name:{width}}  {'browser' if member.browser_host else member.role:10}  {state}{listens}")


def _tell(text: str) -> None:
    print(text, file=sys.stderr)  # stdout holds the token alone
