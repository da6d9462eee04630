"""The address at which workers on other nodes can reach a scheduler on this one.

It is found from this node's own tables. Dask's way is to aim a socket at a public address.
"""

import contextlib
import logging
import socket
from ipaddress import ip_address
from pathlib import Path

import psutil

from vaxcube.errors import StudyError

_ROUTING_TABLE = Path("/proc/net/route")


def scheduler_host(host: str | None, interface: str | None) -> str:
    """Return the address to listen on, given a profile's `host` and `interface`."""
    if interface:
        try:
            return interface_address(interface)
        except LookupError as error:
            raise StudyError(f"slurm.interface: {error}") from None
    if not host:
        return _default_host()
    if own := _own_addresses_of(host):
        return own[0]
    raise StudyError(
        f"slurm.host: {host} is not an address of the driver's node, {socket.gethostname()}, "
        f"which has {_listed(_interfaces())}. Give an interface instead if the node may vary."
    )


def interface_address(interface: str) -> str:
    """Return an interface's IPv4 address, or raise a LookupError that lists the alternatives."""
    known = _interfaces()
    if interface not in known:
        raise LookupError(
            f"{socket.gethostname()} has no {interface} that is up and has an IPv4 address, "
            f"only {_listed(known)}."
        )
    return known[interface]


def _default_host() -> str:
    """Use the node's name if other nodes can, or else its only network or its default route's."""
    name = socket.gethostname()
    if named := [address for address in _own_addresses_of(name) if _is_routable(address)]:
        return named[0]
    networks = {key: address for key, address in _interfaces().items() if _is_routable(address)}
    if not networks:
        return "127.0.0.1"
    by_default_route = {networks[key] for key in _default_routes() if key in networks}
    choices = by_default_route or set(networks.values())
    problem = f"The name {name} does not resolve to an address that other nodes can reach"
    if len(choices) > 1:
        raise StudyError(
            f"slurm.interface: is needed. {problem}, and the node has several networks: "
            f"{_listed(networks)}. Name the one that the nodes share."
        )
    (address,) = choices
    logging.getLogger("vaxcube").info(f"{problem}, so the scheduler listens on {address}.")
    return address


def _is_routable(address: str) -> bool:
    parsed = ip_address(address)
    return not (parsed.is_loopback or parsed.is_link_local)


def _own_addresses_of(name: str) -> list[str]:
    """Resolve a name and keep the addresses that are this node's, with IPv4 first."""
    try:
        found = socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    own = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    addresses = sorted((str(entry[4][0]) for entry in found), key=lambda address: ":" in address)
    return [address for address in addresses if address in own or ip_address(address).is_loopback]


def _interfaces() -> dict[str, str]:
    """Return the first IPv4 address of each interface that is up."""
    down = {name for name, state in psutil.net_if_stats().items() if not state.isup}
    return {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET and name not in down
    }


def _default_routes() -> list[str]:
    """List the interfaces that have a default route, where the system is Linux."""
    with contextlib.suppress(OSError):
        rows = [line.split() for line in _ROUTING_TABLE.read_text().splitlines()[1:]]
        return [row[0] for row in rows if row[1] == row[7] == "00000000"]  # Destination and mask.
    return []


def _listed(interfaces: dict[str, str]) -> str:
    return ", ".join(f"{name} ({address})" for name, address in interfaces.items())
