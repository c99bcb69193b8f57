"""A traceroute that shows the path which packets of one DSCP really take in a lab."""

import select
import socket
from contextlib import suppress

from qospf.lab.running import Lab
from qospf.lab.socket_options import SOCKET_OPTIONS, add_extension_headers, family_of_text, set_dscp

_UNUSED_PORT = 33434
_TIME_EXCEEDED = {socket.AF_INET: 11, socket.AF_INET6: 3}
# Places in struct sock_extended_err and the socket address after it.
_TYPE_OFFSET = 5
_OFFENDER = {socket.AF_INET: slice(20, 24), socket.AF_INET6: slice(24, 40)}
_MOST_HOPS = 32
_TRIES = 3


def _probe(
    sender: socket.socket, target: tuple[str, int], ttl: int, timeout_s: float
) -> tuple[str, bool] | None:
    """The address that answered, and whether its answer was ICMP time exceeded."""
    payload = b"qospf%d" % ttl
    with suppress(OSError):  # There is no route, which counts as silence.
        sender.sendto(payload, target)
        waiting = select.poll()
        waiting.register(sender, select.POLLERR)
        while waiting.poll(timeout_s * 1000):
            quoted, ((_, _, error),), _, _ = sender.recvmsg(64, 256, socket.MSG_ERRQUEUE)
            if quoted == payload:  # Any other is a late answer to an earlier TTL.
                offender = socket.inet_ntop(sender.family, error[_OFFENDER[sender.family]])
                return offender, error[_TYPE_OFFSET] == _TIME_EXCEEDED[sender.family]
    return None


def trace_path(
    lab: Lab,
    source: str,
    address: str,
    dscp: int,
    *,
    ecn: int = 0,
    port: int = _UNUSED_PORT,
    timeout_s: float = 1,
    source_port: int = 0,
    extension_headers: bool = False,
) -> list[str]:
    """Node names from the source on. The list ends with "*" where nothing answered.

    All the probes are one flow, as routers may split a class's traffic by ports.
    """
    owners, path = lab.owners(), [source]
    options = SOCKET_OPTIONS[family := family_of_text(address)]
    for ttl in range(1, _MOST_HOPS + 1):
        with lab.udp_socket(source, family) as sender:
            sender.setsockopt(options.level, options.receive_errors, 1)
            sender.setsockopt(options.level, options.ttl, ttl)
            set_dscp(sender, dscp, ecn)
            if extension_headers:
                add_extension_headers(sender)
            sender.bind(("", source_port))
            source_port = sender.getsockname()[1]
            answers = (_probe(sender, (address, port), ttl, timeout_s) for _ in range(_TRIES))
            answer = next(filter(None, answers), None)
        if answer is None:
            return [*path, "*"]
        path.append(owners.get(answer[0], answer[0]))
        if not answer[1]:
            break
    return path
