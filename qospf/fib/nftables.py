"""Calls libnftables through ctypes: a transaction takes 0.1 ms, and running nft takes 5 ms."""

import ctypes
import re
import signal
from functools import cache, cached_property

from pyroute2.netlink import NETLINK_NETFILTER

from qospf.errors import QospfError
from qospf.fib.netlink import Netlink
from qospf.fib.nft_outline import outline_of
from qospf.fib.nft_syntax import BOTH, SYNTAX
from qospf.wire.address import IPV4, Family

_HANDLED_SIGNALS = (signal.SIGALRM, signal.SIGHUP, signal.SIGINT, signal.SIGTERM)
_TERSE = 1 << 11  # A listing leaves out the elements of named sets.
_KERNEL_OPTIONS = {"ip6": "IPV6", BOTH: "INET", "netdev": "NETDEV"}
_SHARED_TABLES = ("qospf_edge", "qospf_af")  # These serve IPv4 even where OSPFv2 does not run.


class NftablesError(QospfError):
    pass


def remove_table(name: str, family: str = "ip") -> str:
    """A script that deletes the table, and succeeds even if there is none."""
    return f"add table {family} {name}\ndelete table {family} {name}\n"


@cache
def load_library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL("libnftables.so.1")
    except OSError:
        raise QospfError("libnftables.so.1 is missing; install the nftables package") from None
    library.nft_ctx_new.restype = ctypes.c_void_p
    library.nft_ctx_get_output_buffer.restype = ctypes.c_char_p
    library.nft_ctx_get_error_buffer.restype = ctypes.c_char_p
    return library


class Nftables:
    def __init__(self) -> None:
        self._library = library = load_library()
        self._context = ctypes.c_void_p(library.nft_ctx_new(0))
        library.nft_ctx_buffer_output(self._context)
        library.nft_ctx_buffer_error(self._context)
        library.nft_ctx_output_set_flags(self._context, _TERSE)

    @cached_property
    def netlink(self) -> Netlink:
        """A socket for reads that libnftables is too slow for, or may get wrong."""
        return Netlink(NETLINK_NETFILTER)

    def run(self, script: str) -> str:
        """Runs the script as one transaction, all or nothing. Returns what it printed."""
        # libnftables waits in select, and mistakes an interruption by a signal for a refusal.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _HANDLED_SIGNALS)
        try:
            failed = self._library.nft_run_cmd_from_buffer(self._context, script.encode())
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        # Reading a buffer also rewinds it.
        output: bytes = self._library.nft_ctx_get_output_buffer(self._context)
        errors: bytes = self._library.nft_ctx_get_error_buffer(self._context)
        if failed:
            reason = errors.decode(errors="replace").partition("\n")[0].rpartition("Error: ")[2]
            kinds = re.findall(r"\b(ip|ip6|inet|netdev) qospf", script) or ["ip"]
            option = f"CONFIG_NF_TABLES_{_KERNEL_OPTIONS.get(kinds[-1], 'IPV4')}"
            advice = f"; the kernel needs {option}" * ("not supported" in reason)
            raise NftablesError(f"nftables refused a change ({reason}){advice}")
        return output.decode(errors="replace")

    def accepts(self, rule: str, family: Family = IPV4) -> bool:
        """Whether the kernel accepts the rule. It is tried in a temporary table."""
        chain = f"chain c {{ type filter hook prerouting priority 0; {rule}; }}"
        table = f"table {SYNTAX[family].ip} qospf_trial"
        try:
            self.run(f"{table} {{ {chain}; }}\ndelete {table}\n")
        except NftablesError:
            return False
        return True

    def listing(self, what: str) -> str | None:
        """The output of `nft list WHAT`, or None if there is no such object."""
        try:
            return self.run(f"list {what}")
        except NftablesError:
            return None

    def has_other_tables(self) -> bool:
        return any(" qospf" not in line for line in self.run("list tables").splitlines())

    def remove_tables_of(self, family: Family) -> None:
        """Deletes any tables that an earlier daemon left for a family that does not run now."""
        ours = re.findall(
            rf"^table ({SYNTAX[family].ip} (qospf\w*))$", self.run("list tables"), re.MULTILINE
        )
        if stale := [table for table, name in ours if name not in _SHARED_TABLES]:
            self.run("".join(f"delete table {table}\n" for table in stale))

    def removal_of_shared(self, name: str, kind: str) -> str:
        """A script that deletes a table of both families. An earlier daemon, with `ipv6` set
        otherwise, may have left it as a table of another `kind`."""
        other = SYNTAX[IPV4].ip if kind == BOTH else BOTH
        is_left = outline_of(self.netlink, name, other) is not None
        return remove_table(name, other) * is_left + remove_table(name, kind)

    def counters(self, table: str, kind: str = "ip") -> dict[str, tuple[int, int]]:
        """Packets and bytes, by name."""
        listing = self.listing(f"table {kind} {table}") or ""
        found = re.findall(r"counter (\w+) {\s*packets (\d+) bytes (\d+)", listing)
        return {name: (int(packets), int(size)) for name, packets, size in found}
