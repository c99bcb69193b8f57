"""Greedy TCP connections between a lab's nodes, and how much each delivers."""

import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from struct import Struct

from qospf.lab.namespaces import entered
from qospf.lab.running import Lab
from qospf.lab.socket_options import SOCKET_OPTIONS, add_extension_headers, family_of_text, set_dscp
from qospf.wire.address import Family

_TCP_INFO = Struct("=16xI8xI88xQ")  # struct tcp_info: snd_mss, sacked and bytes_acked
_CHUNK_BYTES = 1 << 20
_CONNECT_S = 30


@dataclass(frozen=True, slots=True)
class Transfer:
    source: str
    destination: str
    dscp: int
    port: int = 0  # any
    congestion: str = "reno"  # Every kernel has it.
    family: Family | None = None  # by default IPv4, if the destination has both
    extension_headers: bool = False  # IPv6 only


def _send(sender: socket.socket) -> None:
    chunk = bytes(_CHUNK_BYTES)
    with suppress(OSError):
        while True:
            sender.sendall(chunk)


def _discard(receiver: socket.socket) -> None:
    chunk = bytearray(_CHUNK_BYTES)
    with suppress(OSError):
        while receiver.recv_into(chunk, 0, socket.MSG_TRUNC):
            pass


def _delivered_bytes(sender: socket.socket) -> int:
    """Bytes acknowledged, including those SACKed beyond a lost segment. The receiving program gets
    those only a round trip later, which takes a second in a slow class's full queue."""
    info = sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
    segment_bytes, sacked_segments, acknowledged_bytes = _TCP_INFO.unpack(info)
    return int(acknowledged_bytes + sacked_segments * segment_bytes)


def _abort(end: socket.socket) -> None:
    """Wakes the socket's thread, and makes closing it reset the connection and send no more."""
    end.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, Struct("ii").pack(1, 0))
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)


def _connect(
    lab: Lab, transfer: Transfer, sockets: ExitStack
) -> tuple[socket.socket, socket.socket]:
    address = lab.address(transfer.destination, transfer.family)
    domain = SOCKET_OPTIONS[family_of_text(address)].domain
    with entered(lab.node(transfer.source).namespace):
        sender = sockets.enter_context(socket.socket(domain))
    set_dscp(sender, transfer.dscp)
    if transfer.extension_headers:
        add_extension_headers(sender)
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, transfer.congestion.encode())
    with entered(lab.node(transfer.destination).namespace):
        server = socket.create_server((address, transfer.port), family=domain)
    with server:
        sender.settimeout(_CONNECT_S)
        sender.connect(server.getsockname())
        sender.settimeout(None)
        return sender, sockets.enter_context(server.accept()[0])


@contextmanager
def transferring(lab: Lab, transfers: Sequence[Transfer]) -> Iterator[Callable[[], list[int]]]:
    """Runs the transfers. Yields a function that returns the bytes that each has delivered."""
    with (
        ExitStack() as sockets,
        ThreadPoolExecutor(2 * len(transfers)) as pool,
        ExitStack() as ends,
    ):
        pairs = [_connect(lab, transfer, sockets) for transfer in transfers]
        for sender, receiver in pairs:
            ends.callback(_abort, sender)
            ends.callback(_abort, receiver)
            pool.submit(_discard, receiver)
            pool.submit(_send, sender)
        yield lambda: [_delivered_bytes(sender) for sender, _ in pairs]


def run_transfers(
    lab: Lab, transfers: Sequence[Transfer], duration_s: float, warm_up_s: float = 1
) -> list[float]:
    """Each transfer's payload rate in bit/s, measured after the warm-up."""
    with transferring(lab, transfers) as delivered:
        time.sleep(warm_up_s)
        started, before = time.monotonic(), delivered()
        time.sleep(duration_s)
        took_s, after = time.monotonic() - started, delivered()
    return [(new - old) * 8 / took_s for old, new in zip(before, after, strict=True)]
