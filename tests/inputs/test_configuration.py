import codecs
from fractions import Fraction
from pathlib import Path

import pytest

from qospf.cli.checking import describe_file
from qospf.config.reader import load_configuration
from qospf.config.writer import format_configuration
from qospf.errors import InputError
from qospf.protocol.diffserv import all_shares
from qospf.protocol.settings import DEFAULT_CLASS, Intervals
from qospf.units import parse_duration, parse_rate

HEAD = 'router_id = "198.19.0.1"\n'
LINK = '[[interface]]\nname = "eth1"\n'
SLA = HEAD + LINK + '[[sla]]\nname = "x"\ninterface = "eth1"\n'
FULL = """# Zürich
router_id = "198.19.0.1"
hostname = "r1"
area = 7
control_socket = "r1.sock"
diffserv = false

[timers]
hello = 2
lsa_arrival = "1s"

[reservations]
algorithm = "lcc"
alpha = 2.5
g = "3mbit"
improve = true
threshold = "7%"
refresh = "2500ms"

[[class]]
name = "gold"
dscp = ["EF", 10]
algorithm = "ORDER"
incapable_weight = 9
bandwidth = "unreserved"
priority = 3

[shares]
af1 = "60%"
best-effort = "20%"

[metrics]

[[sla]]
name = "acme"
interface = "eth3"
source = ["192.0.2.7/24"]
protocol = "tcp"
port = [80, "8000-8080"]
mark = "af1"
red = "drop"
rate = "8mbit"
excess_burst = "100kb"

[[interface]]
name = "eth[1-9]*"
bandwidth = "1.5Gbit"
reservable = "12.5%"
delay = "250us"
queues = false

[[interface]]
name = "eth2"
network = "broadcast"
reservable = "5mbit"
cost = 7
order = 2
priority = 0
hello = 1
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "r.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_configuration(tmp_path / "r.toml")

    return load


def test_defaults(load):
    configuration = load(HEAD + LINK)
    assert configuration.router.classes == (DEFAULT_CLASS,)
    assert configuration.router.interfaces[0].intervals == Intervals(10, 40, 5)
    assert configuration.control_socket == Path("/run/qospf/198.19.0.1.sock")


def test_every_key(load, tmp_path):
    configuration = load(FULL)
    router = configuration.router
    assert configuration.control_socket == tmp_path / "r1.sock"
    assert (router.area, router.diffserv, router.min_lsa_arrival_s) == (7, False, 1)
    (gold,) = router.classes
    assert (gold.dscps, gold.algorithm, gold.use_unreserved, gold.priority) == (
        (10, 46),
        "order",
        True,
        3,
    )
    assert (router.reservations.lcc, router.reservations.refresh_s) == ((2.5, 2, 3_000_000), 2.5)
    (sla,) = router.slas
    assert (sla.marks, sla.committed, sla.outer) == (
        (10, 12, None),
        (8 * 10**6, 10**6),
        (8 * 10**6, 1_102_400),
    )
    assert configuration.metrics == ("127.0.0.1", 9789)
    shares = all_shares(router.for_link("eth2").shares)
    assert (shares["af1"], shares["af4"], sum(shares.values())) == (
        Fraction(3, 5),
        Fraction(15, 62) / 5,
        1,
    )
    assert gold.order_weights == (1, 9)
    by_pattern, by_name = router.for_link("eth11"), router.for_link("eth2")
    assert (by_pattern.bandwidth_bps, by_pattern.reservable, by_pattern.delay_s) == (
        15 * 10**8,
        Fraction(1, 8),
        25e-5,
    )
    assert (by_pattern.intervals.dead_s, by_name.intervals.dead_s, by_name.cost) == (8, 4, 7)
    assert router.for_link("eth0") is None


NUMBERS = 'route_metric = 20\nrule_priority = 900\nmark_mask = "0x00ff0000"\n'


@pytest.mark.parametrize("mask", ['"0x00ff0000"', '"0XFF_0000"', "0xff0000", "16711680"])
def test_the_kernels_numbers(load, mask):
    text = HEAD + NUMBERS.replace('"0x00ff0000"', mask) + LINK
    assert load(text).router.kernel == (20, 900, 0xFF0000)
    assert load(HEAD + LINK).router.kernel == (110, 32765, 0xFF000000)


@pytest.mark.parametrize(
    "text", [FULL, HEAD + LINK, HEAD + "class = []\n" + LINK, HEAD + NUMBERS + LINK]
)
def test_what_is_written_reads_back(load, text):
    configuration = load(text)
    assert load(format_configuration(configuration)) == configuration


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + FULL.encode(),
        FULL.replace("\n", "\r\n").encode("utf-16"),
        FULL.encode("utf-16-be"),
        FULL.replace("\n", "\r").encode(),
        FULL.replace(" = ", "\u00a0= ").encode(),
    ],
)
def test_however_it_is_saved(load, saved):
    assert load(saved) == load(FULL)


@pytest.mark.parametrize(
    ("text", "fragments"),
    [
        (LINK, ["router_id", "missing", '"198.19.0.1"']),
        ('router_id = "1.2.3"\n' + LINK, ["router_id", "not an IPv4 address"]),
        ("router_id = 198.19.0.1\n", ["line 1", "quotes"]),
        (HEAD, ["interface", "[[interface]]"]),
        (HEAD + '[interface]\nname = "eth1"', ["interface", "[[interface]]"]),
        (HEAD + "version = 2\n" + LINK, ["version", "upgrade"]),
        (HEAD + LINK + 'bandwith = "1mbit"', ["interface[1].bandwith", "did you mean 'bandwidth'"]),
        (HEAD + LINK + 'bandwidth = "100mb"', ["interface[1].bandwidth", "100mbit"]),
        (HEAD + LINK + "bandwidth = 100", ["interface[1].bandwidth", "with its unit"]),
        (
            HEAD + LINK + 'bandwidth = "1mbit"\nreservable = "2mbit"',
            ["reservable", "at most 1mbit"],
        ),
        (HEAD + LINK + 'reservable = "120%"', ["reservable", "100%"]),
        (HEAD + 'mark_mask = "0x100"\n' + LINK, ["mark_mask", "1 bit(s)", "at least 2"]),
        (HEAD + "mark_mask = 0\nclass = []\n" + LINK, ["mark_mask", "at least 1"]),
        (HEAD + 'mark_mask = "ff000000"\n' + LINK, ["mark_mask", '"0xff000000"']),
        (HEAD + 'mark_mask = "0x1ff000000"\n' + LINK, ["mark_mask", "32 bits"]),
        (HEAD + "rule_priority = 0\n" + LINK, ["rule_priority", "1 to 32765", "local"]),
        (HEAD + "rule_priority = 32766\n" + LINK, ["rule_priority", "main table"]),
        (HEAD + "route_metric = 0\n" + LINK, ["route_metric", "from 1"]),
        (HEAD + "route_metric = 4294967295\n" + LINK, ["route_metric", "4294967294"]),
        (HEAD + LINK + "cost = 0", ["cost", "1 to 65535"]),
        (HEAD + LINK + "cost = true", ["cost", "whole number"]),
        (HEAD + LINK + "delay = 2", ["delay", "2ms"]),
        (HEAD + LINK + "hello = 5\ndead = 5", ["dead", "longer than hello"]),
        (HEAD + LINK + LINK, ["interface[2].name", "twice"]),
        (HEAD + LINK + '[[class]]\nname = "x"\ndscp = ["af5"]', ["class[1].dscp", "af5"]),
        (HEAD + LINK + "groups = [32]", ["interface[1].groups", "31"]),
        (HEAD + LINK + '[[class]]\nname = "x"\ndscp = [0]\nmin_bandwidth = "x"', ["min_bandwidth"]),
        (HEAD + LINK + '[[class]]\nname = "x; flush"\ndscp = [1]', ["class[1].name", "letters"]),
        (
            HEAD + LINK + '[[class]]\nname = "x"\ndscp = [1]\nalgorithm = "ebps"',
            ["algorithm", "'ebsp'"],
        ),
        (
            HEAD + LINK + '[[class]]\nname = "x"\ndscp = [46]\n[[class]]\nname = "y"\ndscp = "ef"',
            ["class[2].dscp", "'x'"],
        ),
        (HEAD + LINK + '[shares]\naf1 = "70%"\naf2 = "40%"', ["shares", "af1, af2", "110%"]),
        (HEAD + LINK + 'shares.af5 = "7%"', ["interface[1].shares.af5", "unknown key"]),
        (HEAD + LINK + 'shares.ef = "7%"', ["shares.ef", "reservable"]),
        (SLA + 'mark = "af51"', ["sla[1].mark", "af51"]),
        (SLA + 'mark = "ef"\nport = 80', ["sla[1].port", "protocol"]),
        (SLA + 'mark = "ef"\nshape = true', ["sla[1].shape", "rate"]),
        (SLA + 'mark = "ef"\nrate = "2mbit"\npeak_rate = "1mbit"', ["sla[1].peak_rate", "2mbit"]),
        (SLA + 'mark = "ef"\nsource = "1.2.3.4 accept"', ["sla[1].source", "prefix"]),
        (SLA.replace('"x"', "'x\"} flush ruleset'") + 'mark = "ef"', ["sla[1].name", "letters"]),
        (
            SLA.replace('interface = "eth1"', 'interface = "eth9"') + 'mark = "ef"',
            ["sla[1].interface", "eth9"],
        ),
        (FULL.encode("latin-1"), ["line 1", "UTF-8"]),
    ],
)
def test_an_error_names_the_file_the_key_and_the_fix(load, text, fragments):
    with pytest.raises(InputError) as caught:
        load(text)
    for fragment in ["r.toml", *fragments]:
        assert fragment in str(caught.value)


def test_quantities_are_tcs():
    rates = {
        "100mbit": 10**8,
        "1.5GBit": 15 * 10**8,
        "10 kbit": 10**4,
        "1mbps": 8 * 10**6,
        "8kibit": 8192,
        "1e6": 10**6,
    }
    assert {text: parse_rate(text) for text in rates} == rates
    assert [parse_duration(text) for text in ("2ms", "1.5S", "500usec", "0")] == [
        0.002,
        1.5,
        0.0005,
        0,
    ]


BORDER = """
router_id = "198.19.0.1"
[domain]
number = 65001
prefixes = ["198.19.0.0/24"]
[[interface]]
name = "eth*"
[[peer]]
interface = "eth2"
domain = 65002
address = "192.0.2.2"
key = "sixteen-or-more-letters"
"""


def test_a_peering_link_is_passive_and_its_key_may_come_from_a_file(tmp_path):
    (tmp_path / "secret").write_bytes(b"\xef\xbb\xbfsixteen-or-more-letters\r\n")
    (tmp_path / "a.toml").write_text(BORDER)
    (tmp_path / "b.toml").write_text(
        BORDER.replace('key = "sixteen-or-more-letters"', 'key_file = "secret"')
    )
    configuration = load_configuration(tmp_path / "a.toml")
    assert load_configuration(tmp_path / "b.toml") == configuration
    assert [configuration.router.for_link(name).passive for name in ("eth1", "eth2")] == [
        False,
        True,
    ]
    assert "sixteen" not in repr(configuration)
    (tmp_path / "c.toml").write_text(format_configuration(configuration))
    assert load_configuration(tmp_path / "c.toml") == configuration


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("65002", "65001", "this is our own"),
        ("sixteen-or-more-letters", "sixteen", "16 to 255 bytes"),
        ('"sixteen-or-more-letters"', "sixteen-or-more-letters", "not valid TOML"),
        ('"eth2"', '"wan"', "no \\[\\[interface\\]\\] entry matches"),
        ("198.19.0.0/24", "0.0.0.0/0", "not unicast"),
        ("number = 65001", "", "domain.number: missing"),
    ],
)
def test_a_bad_border_is_refused_without_quoting_its_key(tmp_path, old, new, complaint):
    (tmp_path / "a.toml").write_text(BORDER.replace(old, new))
    with pytest.raises(InputError, match=complaint) as caught:
        load_configuration(tmp_path / "a.toml")
    assert "sixteen" not in str(caught.value)


MEMBER = """
router_id = "198.19.0.1"
area = 1
area_type = "nssa"
bfd = true
limits = {lsas = 9}
[[key]]
algorithm = "md5"
key = "sixteen"
send_from = 2027-01-31T02:00:00+01:00
[[external]]
source = "static"
prefixes = ["10.0.0.0/8"]
[[interface]]
name = "eth1"
[[interface]]
name = "eth2"
key = []
bfd = false
"""


def test_an_interface_inherits_keys_and_bfd_unless_it_has_its_own(tmp_path):
    (tmp_path / "a.toml").write_text(MEMBER)
    configuration = load_configuration(tmp_path / "a.toml")
    first, second = configuration.router.interfaces
    assert (first.keys[0].send_from_s, first.bfd.enabled) == (1801357200, True)
    assert (second.keys, second.bfd.enabled) == ((), False)
    assert "sixteen" not in str(describe_file(tmp_path / "a.toml"))
    (tmp_path / "b.toml").write_text(format_configuration(configuration))
    assert load_configuration(tmp_path / "b.toml") == configuration


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("area = 1", "area = [0, 1]", "give one area"),
        ("area = 1", "area = 0", "the backbone cannot be nssa"),
        ('"nssa"', '"stub"', "a stub area takes no external routes"),
        ('"sixteen"', '"sixteen and one more"', "1 to 16 bytes"),
        ('key = "sixteen"', 'key_file = "missing"', "key_file: .*missing"),
        ("2027-01-31T02:00:00+01:00", '"soon"', "is not a time"),
    ],
)
def test_what_a_member_of_one_area_cannot_do_is_refused(tmp_path, old, new, complaint):
    (tmp_path / "a.toml").write_text(MEMBER.replace(old, new))
    with pytest.raises(InputError, match=complaint) as caught:
        load_configuration(tmp_path / "a.toml")
    assert "sixteen" not in str(caught.value)
