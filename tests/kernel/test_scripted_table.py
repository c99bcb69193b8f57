"""A table of ours, while another program keeps changing nftables."""

import pytest

from qospf.fib.nftables import Nftables
from qospf.fib.scripted_table import ScriptedTable
from qospf.lab.namespaces import scratch_namespace

pytestmark = pytest.mark.needs("nft")

BODY = ["set seen { type mark; flags dynamic; }", "chain c {", "udp dport { 1, 2 } accept", "}"]


def test_a_listing_that_was_disturbed_is_not_taken_for_the_table():
    listings = iter(["a\nb\nb\n", *["a\nb\n"] * 9])
    with scratch_namespace():
        nftables = Nftables()
        nftables.listing = lambda _: next(listings)
        (table := ScriptedTable(nftables, "ours")).set(BODY)
        assert not table.is_damaged()
