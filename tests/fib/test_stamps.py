"""The fast netlink code (stamps, and reads at fixed offsets) must agree with pyroute2."""

import socket
import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyroute2 import IPBatch
from pyroute2.netlink import NLM_F_ACK, nlmsg, rtnl
from pyroute2.netlink.rtnl.rtmsg import rtmsg
from pyroute2.netlink.rtnl.tcmsg import tcmsg

import qospf.daemon.run  # noqa: F401  It defines every stamp that a daemon has from its start.
from qospf.fib.codec import Stamp, decode, encode, fixed_header, nested, request
from qospf.fib.nft_elements import Table, element_stamp
from qospf.fib.queue_tree import ROOT_HANDLE, diffserv_tree
from qospf.fib.queues import counters, filters, leaf_qdiscs, messages
from qospf.fib.queues.plugins import TcMessage
from qospf.fib.routes.messages import (
    THROW,
    delete_route,
    ipv6_deletion_stamp,
    put_route,
    put_stamp,
    sift_route,
)
from qospf.fib.routes.prefix_array import prefix_of
from qospf.paths.adaptive.order import MAX_NEXT_HOPS
from qospf.protocol.output import NextHop
from qospf.wire.address import IPV6, IPV6_BIT, Prefix, format_address

WORDS = st.integers(0, 2**32 - 1)
PREFIXES = st.builds(Prefix.holding, WORDS, st.integers(0, 32))
HOPS = st.builds(NextHop, st.integers(1, 2**31 - 1), WORDS, st.booleans(), st.integers(1, 256))
IPV6_ADDRESSES = st.integers(IPV6_BIT, IPV6_BIT + (0xFE80 << 112) - 1)
IPV6_PREFIXES = st.builds(Prefix.holding, IPV6_ADDRESSES, st.integers(0, 128))
IPV6_HOPS = st.builds(NextHop._replace, HOPS, gateway=IPV6_ADDRESSES)
ROUTES = st.tuples(PREFIXES, st.lists(HOPS, max_size=4)) | st.tuples(
    IPV6_PREFIXES, st.lists(IPV6_HOPS, max_size=4)
)

TABLE = Table("ip", "t")
MADE_ON_DEMAND = [
    filters.ipv6_stamp("0xb80/0xfc0+0"),
    element_stamp(Table("ip6", "t"), "map", (44, 4)),
    leaf_qdiscs.splitter_stamp("tbf"),
    *(put_stamp(flags, replace=how) for flags in ((), (True,), (False, True)) for how in (0, 1)),
    put_stamp((False,) * 200, replace=False),
    *(
        put_stamp((flag,) * count, replace=flag, weighted=True)
        for count in range(2, MAX_NEXT_HOPS + 1)
        for flag in (False, True)
    ),
    *(put_stamp((False,) * n, replace=True, weighted=n > 1, family=IPV6) for n in (0, 1, 2, 8)),
    *(ipv6_deletion_stamp(hop_by_hop=how) for how in (False, True)),
    element_stamp(TABLE, "set", (4,)),
    element_stamp(TABLE, "map", (20, 4)),
    element_stamp(TABLE, "verdicts", (12, 5), leads_on=True),
    element_stamp(TABLE, "set", (8,), add=False),
]


def any_value(random, stamp, field):
    if field.format == "B":
        return random.randrange(64) << 2 * (stamp is filters.TOS_FILTER)
    data = random.choice([random.randbytes(field.size), b"\1" * field.size, b"\xff" * field.size])
    return field.unpack(data)[0]


@pytest.mark.parametrize("seed", range(20))
def test_every_stamp_gives_the_bytes_that_pyroute2_encodes(seed):
    assert {messages.PUT_CLASS, counters.GET_QDISC, *MADE_ON_DEMAND} <= set(Stamp.in_use)
    for stamp in Stamp.in_use:
        random = Random(seed)
        values = [any_value(random, stamp, field) for field in stamp.fields]
        assert stamp(*values) == encode(stamp.shape(*values))


def test_a_value_that_pyroute2_changes_or_repeats_cannot_be_stamped():
    for shape in (
        lambda index: request(tcmsg, rtnl.RTM_GETQDISC, index=index // 2),
        lambda index: request(tcmsg, rtnl.RTM_GETQDISC, handle=index, parent=index),
    ):
        with pytest.raises(ValueError, match="just once"):
            Stamp(shape, "I")(1)


def plain(message):
    """A decoded message as plain data, which compares equal whatever the order of attributes."""
    if isinstance(message, list):
        return list(map(plain, message))
    if not isinstance(message, dict):
        return message
    fields = {name: message[name] for name, _ in message.fields if name != "table"}
    return fields | {slot.name: plain(slot.value) for slot in message["attrs"]}


def by_iproute(command, prefix, **options):
    batch = IPBatch()
    try:
        batch.route(command, dst=format_address(prefix.address), dst_len=prefix.length, **options)
        return decode(rtmsg, bytes(batch.batch))
    finally:
        batch.close()


@given(ROUTES.filter(lambda route: route[0].address % IPV6_BIT), st.booleans())
def test_a_stamped_route_says_what_iproute_would_say(route, replace):
    prefix, hops = route
    described = [
        {"oif": index, "gateway": format_address(gateway), "flags": 4 * onlink}
        | ({"hops": weight - 1} if len(hops) > 1 else {})
        for index, gateway, onlink, weight in hops
    ]
    way = described[0] if len(hops) == 1 else {"multipath": described} if hops else {"type": 9}
    theirs = by_iproute(
        "replace" if replace else "add", prefix, table=8946, priority=110, proto=89, **way
    )
    ours = decode(rtmsg, put_route(8946, prefix, tuple(hops), 110, replace=replace))
    assert plain(ours) == plain(theirs)
    assert ours["header"]["type"] == theirs["header"]["type"]
    assert ours["header"]["flags"] == theirs["header"]["flags"] & ~NLM_F_ACK


@given(PREFIXES, st.lists(HOPS, max_size=4))
def test_the_address_that_is_added_to_a_kept_route_is_in_its_place(prefix, hops):
    stamp = put_stamp(tuple(hop.onlink for hop in hops), replace=True)
    ends = [each for hop in hops for each in hop[:2]]
    ends += [hop.weight - 1 for hop in hops if len(hops) > 1]
    whole = encode(stamp.shape(prefix.length, 254, 110, prefix.address, *ends))
    assert put_route(254, prefix, tuple(hops) or THROW, 110, replace=True) == whole
    deleted = decode(rtmsg, delete_route(254, prefix, 110))
    assert (deleted.get_attr("RTA_DST"), deleted["dst_len"]) == (
        str(prefix).split("/")[0],
        prefix[1],
    )


@pytest.mark.parametrize("rate_bps", [8000, 10**7, 4 * 10**10])
def test_a_flows_class_has_the_figures_that_pyroute2_reads(rate_bps):
    tree = diffserv_tree(10**11, 5 * 10**10, 1500)
    message = decode(tcmsg, messages.put_class(7, tree, tree.flow(0x100, rate_bps, 3000)))
    options = message.get_attr("TCA_OPTIONS")
    assert (message["index"], message["handle"]) == (7, ROOT_HANDLE | 0x100)
    assert options.get_attr("TCA_HTB_RATE64") == options.get_attr("TCA_HTB_CEIL64") == rate_bps // 8
    assert options.get_attr("TCA_HTB_PARMS")["rate"] == min(rate_bps // 8, 2**32 - 1)


def as_the_kernel_lists(prefix, gateway, *, destination_first=False):
    attrs = [("RTA_TABLE", 254), ("RTA_DST", format_address(prefix.address))]
    attrs = attrs[:: -1 if destination_first else 1] if prefix.length else attrs[:1]
    attrs += [("RTA_PRIORITY", 20), ("RTA_GATEWAY", format_address(gateway)), ("RTA_OIF", 3)]
    family = socket.AF_INET6 if prefix.family is IPV6 else socket.AF_INET
    fields = {"family": family, "dst_len": prefix.length, "proto": 186, "type": 1}
    return encode(request(rtmsg, rtnl.RTM_NEWROUTE, 0, attrs, **fields))


@given(
    st.lists(
        st.tuples(PREFIXES | IPV6_PREFIXES, st.sampled_from([1, 2]), st.booleans()), max_size=20
    )
)
def test_a_sifted_route_is_the_one_that_pyroute2_encoded(routes):
    for prefix, host, unusual in routes:
        gateway = prefix.family.default_route.address + host
        key, (shape, dead) = sift_route(
            as_the_kernel_lists(prefix, gateway, destination_first=unusual)
        )
        assert prefix_of(key) == prefix
        assert (shape.table, shape.protocol, shape.metric) == (254, 186, 20)
        assert (shape.next_hops, dead) == ((NextHop(3, gateway),), frozenset())


@given(st.lists(st.tuples(WORDS, WORDS, WORDS, WORDS, st.integers(0, 3)), max_size=20))
def test_counters_that_are_read_by_their_place_are_those_that_pyroute2_encoded(rows):
    for sent, packets, backlog, drops, layout in rows:
        parts = [
            ("TCA_STATS_BASIC", {"bytes": sent << 8, "packets": packets}),
            *[("TCA_STATS_PKT64", packets << 8)] * (layout == 3),
            ("TCA_STATS_QUEUE", {"backlog": backlog, "drops": drops}),
        ]
        # Two of the layouts have the same length.
        attrs = [("TCA_KIND", "bfifo"), ("TCA_STATS2", nested(*parts))]
        attrs.insert(1 if layout else 2, ("TCA_OPTIONS", bytes(4 + 8 * (layout == 2))))
        found = counters.counters_in(encode(request(TcMessage, rtnl.RTM_NEWQDISC, 0, attrs)))
        assert found == (sent << 8, packets << 8 * (layout == 3), backlog, drops)


def test_a_fixed_header_has_the_fields_that_pyroute2_decodes():
    data = encode(request(tcmsg, rtnl.RTM_NEWQDISC, index=-5, handle=6, parent=7, info=8))
    assert fixed_header(tcmsg, "header.type", "index", "parent").unpack_from(data) == (36, -5, 7)
    assert fixed_header(nlmsg, "header.length").unpack_from(data) == struct.unpack_from("I", data)
