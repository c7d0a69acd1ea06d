"""`wasn invite`: gives out, lists and revokes the keys to a fusion."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wasn.cli.options import KeysOption
from wasn.errors import UsageError, WasnError

if TYPE_CHECKING:
    from wasn.wire.endpoints import Endpoint
    from wasn.wire.keys import Keyring
    from wasn.wire.tokens import Role

# Bridges of containers and virtual machines, which the rest of the network cannot reach.
VIRTUAL_INTERFACES = ("docker", "br-", "veth", "virbr", "vmnet", "vboxnet", "vEthernet", "lxc", "lxd", "podman")


def invite(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The node's or the subscriber's name.")] = None,
    subscriber: Annotated[bool, typer.Option("--subscriber", help="Invite a listener rather than a node.")] = False,
    address: Annotated[
        str | None,
        typer.Option(metavar="HOST[:PORT]", help="How NAME reaches the fusion. Default: this machine's address."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the token there, with mode 600.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Revoke NAME's key, and give out a new one.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Revoke NAME's key. A running fusion cuts it off.")] = False,
    show_list: Annotated[bool, typer.Option("--list", help="List who was invited.")] = False,
    keys: KeysOption = None,
) -> None:
    """Print the token that lets a node or a subscriber in.

    Run it on the fusion's machine. The token holds a secret key, and is shown only once.

    Example: wasn invite kitchen -o kitchen.token
    """
    from wasn.wire.keys import Keyring
    from wasn.wire.names import check_name

    keyring = Keyring(keys)
    if show_list + revoke + bool(subscriber or address or output or replace) > 1 or (show_list and name):
        raise UsageError("Use one of: 'wasn invite NAME [OPTIONS]', 'wasn invite --revoke NAME', 'wasn invite --list'.")
    if show_list:
        _print_members(keyring)
    elif name is None:
        raise UsageError("Give a name, as in 'wasn invite kitchen'.")
    elif revoke:
        _revoke(keyring, check_name(name))
    else:
        role: Role = "subscriber" if subscriber else "node"
        _give_out(keyring, check_name(name), role, _choose_endpoint(keyring, role, address), output, replace)


def _give_out(
    keyring: "Keyring", name: str, role: "Role", endpoint: "Endpoint", output: Path | None, replace: bool
) -> None:
    from wasn.wire.keys import write_private

    earlier = keyring.admitted(name)
    if earlier and not replace:
        raise WasnError(f"{name} is already invited. Add --replace for a new token, which revokes the old one.")
    if output and output.exists() and not replace:
        raise WasnError(f"{output} exists. Choose another file, or add --replace.")
    token = keyring.new_token(name, role, endpoint)
    # The token is out before anything changes, so that a failure leaves no key that nobody holds.
    if output:
        write_private(output, token.reveal() + "\n")
    else:
        print(token.reveal(), flush=True)
    keyring.admit(token)
    for member in earlier:
        keyring.revoke(member)
    command = f"wasn {'node' if role == 'node' else 'status'} --token-file {output.name if output else 'FILE'}"
    _tell(f"Invited the {role} {name} to {endpoint}. On its machine: {command}")
    if keyring.noted_endpoint(role) is None:
        flag = "--listen" if role == "node" else "--publish"
        _tell(f"Start the fusion with {flag} tcp://0.0.0.0:{endpoint.port} and the keys in {keyring.folder}.")


def _choose_endpoint(keyring: "Keyring", role: "Role", address: str | None) -> "Endpoint":
    from wasn.wire.endpoints import NODE_PORT, TOPIC_PORT, Endpoint

    bound = keyring.noted_endpoint(role) or Endpoint("0.0.0.0", NODE_PORT if role == "node" else TOPIC_PORT)
    if address is None:
        return Endpoint(_own_address(), bound.port) if bound.is_wildcard else bound
    endpoint = Endpoint.parse(address, bound.port)
    if endpoint.is_wildcard or endpoint.port == 0:
        raise UsageError(f"No machine can connect to {endpoint}. Give this machine's name or address, and its port.")
    return endpoint


def _own_address() -> str:
    from wasn.wire.discovery import addresses_by_interface
    from wasn.wire.endpoints import LOOPBACK, Endpoint

    candidates = [
        address
        for interface, addresses in addresses_by_interface().items()
        for address in addresses
        if not interface.startswith(VIRTUAL_INTERFACES) and not Endpoint(address, 0).is_loopback
    ]
    candidates.sort(key=lambda address: address.startswith("169.254."))  # self-assigned, for want of DHCP
    if not candidates:
        _tell("This machine is on no network, so the token works only here. --address names another address.")
    elif len(candidates) > 1:
        _tell(f"This machine is also at {', '.join(candidates[1:])}. --address puts another address in the token.")
    return candidates[0] if candidates else LOOPBACK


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
        print(f"{member.name:{width}}  {member.role:10}  {state}")


def _tell(text: str) -> None:
    print(text, file=sys.stderr)  # stdout holds the token alone
