"""The families that an SLA's prefixes give it."""

from pathlib import Path

import pytest

from qospf.config.reader import parse_configuration
from qospf.errors import InputError
from qospf.wire.address import IPV4, IPV6

HEAD = """
router_id = "198.19.0.1"
ipv6 = true
[[interface]]
name = "eth1"
[[sla]]
name = "a"
interface = "eth1"
mark = "ef"
"""


def load(text):
    return parse_configuration(text, Path("r.toml")).router


@pytest.mark.parametrize(
    ("keys", "families"),
    [
        ('protocol = "icmpv6"', [IPV4, IPV6]),
        ('destination = "0.0.0.0/0"', [IPV4]),
        ('source = "::/0"', [IPV6]),
        ('source = ["192.0.2.0/24", "2001:db8::/32"]', [IPV4, IPV6]),
    ],
)
def test_an_sla_covers_the_families_of_its_prefixes(keys, families):
    (sla,) = load(HEAD + keys).slas
    assert [family for family in (IPV4, IPV6) if sla.covers(family)] == families


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('source = "192.0.2.0/24"\ndestination = "::/0"', "24 is IPv4, but no destination is"),
        ('source = "::/0"\ndestination = ["::/0", "192.0.2.1"]', "32 is IPv4, but no source is"),
        ('source = "::/0"\nprotocol = "icmp"', 'whose ICMP is protocol = "icmpv6"'),
    ],
)
def test_a_prefix_that_no_packet_could_match_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load(HEAD + keys)
