"""`show`, `clear` and `explain` as operators type them, against real routers and real packets."""

import tomllib
from itertools import product

import pytest
from typer.testing import CliRunner

from qospf import InputError, QospfError
from qospf.cli.app import app
from qospf.config.reader import parse_configuration
from qospf.lab.convergence import wait_until_converged
from qospf.wire.dscp import EF
from tests.support.commands import eventually, qospf, qospf_json
from tests.support.labs import arrives, changed, lab_of, log_of, path, reserved

pytestmark = pytest.mark.needs("nft")

SECRET = "open-sesame"
NETWORK = f"""
keys: [{{algorithm: md5, key: {SECRET}}}]
nodes:
  left: {{kind: host}}
  a:
    slas:
      - {{name: voice, interface: eth1, protocol: udp, port: 7000-7009, mark: ef, rate: 5mbit}}
      - {{name: junk, interface: eth1, protocol: udp, port: 7010, mark: drop}}
  b:
  c:
links:
  - {{endpoints: [left, a]}}
  - {{endpoints: [a, b], bandwidth: 100mbit, cost: 10}}
  - {{endpoints: [b, c], bandwidth: 100mbit, cost: 10}}
  - {{endpoints: [a, c], bandwidth: 2mbit, cost: 10}}
"""
LEFT, C = "198.18.0.1", "198.19.0.3"


@pytest.fixture(scope="module")
def lab():
    with lab_of(NETWORK) as running:
        yield running


def typed(lab, line):
    """In this process, which is many times as quick."""
    arguments = [*line.split(), "--socket", str(lab.client("a").path)]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize(
    ("line", "heading"),
    [
        *((f"show {word}", "Dead in") for word in ("neighbor", "neighbours", "NEI")),
        ("sh ip ospf neighbor", "Dead in"),
        ("show ospf interface", "Reservable"),
        ("show ip ospf", "Protected"),
        ("show ospf lsadb", "Checksum"),
        ("show class", "Defined by"),
        ("show utilization", "Room"),
        ("show topology", "Sends"),
    ],
)
def test_singulars_spellings_and_first_letters(lab, line, heading):
    assert heading in typed(lab, line)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("show neigbours", "there is no topic 'neigbours'; did you mean 'neighbors'"),
        ("show r", "may be reservations or routes"),
        ("res", "may be reserve or restart"),
        ("shwo routes", "did you mean 'show'"),
        ("show route 198.19.0.300", "neither an IPv4 address nor a prefix"),
        ("show route 192.0.2.1", "no route to 192.0.2.1"),
        ("show interface eth22", "did you mean 'eth2'"),
        ("show status a", "one word too many"),
        ("clear neighbor z", "no neighbour 'z'"),
        ("clear routes", "no way to clear 'routes'"),
        ("explain c --interface eth1", "needs one"),
        ("explain c --dscp eff", "did you mean 'ef'"),
    ],
)
def test_a_slip_gets_the_nearest_word(lab, line, error):
    with pytest.raises(QospfError, match=error):
        typed(lab, line)


def test_the_real_command_takes_bad_words_for_bad_usage_and_keeps_the_shape_of_its_json(lab):
    at_a = "--socket", lab.client("a").path
    assert "did you mean 'routes'" in qospf("show", "rotues", *at_a, status=2).stderr
    rows = qospf_json("show", "route", "198.18.0.10", *at_a)["routes"]
    assert {row["prefix"] for row in rows} == {"198.18.0.8/30"}


def test_a_name_or_an_address_picks_its_rows(lab):
    for line in (f"show route {C}", f"show route for {C}/32"):
        assert [row.split()[:2] for row in typed(lab, line).splitlines()[1:]] == [
            [f"{C}/32", "best-effort"],
            [f"{C}/32", "premium"],
        ]
    for name in ("c", C, "eth3"):
        assert [row.split()[0] for row in typed(lab, f"show nei {name}").splitlines()[1:]] == [C]
    for line in ("show interfaces eth2 --detail", "show ip ospf interface eth2 detail"):
        lines = {" ".join(each.split()) for each in typed(lab, line).splitlines()}
        assert lines >= {"name eth2", "MTU 1500", "hello 1s", "priority 1", "retransmit 5s"}
        assert lines >= {"bandwidth 100mbit", "authentication md5"} and "name eth3" not in lines


def test_every_topic_has_a_detailed_form(lab):
    with reserved(lab, "a", "c"):
        for topic in ("status", "areas", "neighbors", "database", "links", "routes", "classes"):
            assert typed(lab, f"show {topic} detail").count("\n") > 5
        assert "way back" in typed(lab, "show reservations detail")
        assert "marks" in typed(lab, "show slas detail")


def test_the_configuration_is_shown_without_its_secrets(lab):
    text = typed(lab, "show running-config")
    assert tomllib.loads(text)["sla"][0]["name"] == "voice"
    assert SECRET not in text + typed(lab, "show config json")
    file = lab.folder("a") / "qospf.toml"
    with pytest.raises(InputError, match="give either key or key_file"):
        parse_configuration(text, file)
    restored = text.replace("# key = (hidden)", f'key = "{SECRET}"')
    assert parse_configuration(restored, file) == parse_configuration(file.read_text(), file)


def test_a_cleared_neighbour_comes_back_and_the_other_is_left_alone(lab):
    ages_s = {row["hostname"]: row["state_age_s"] for row in lab.client("a").neighbors()}
    assert typed(lab, "clear ip ospf neighbour b") == "Cleared b on eth2.\n"
    wait_until_converged(lab, 60)
    assert log_of(lab, "a").count("Full -> Down: cleared by a command") == 1
    assert lab.client("a").neighbors()[1]["state_age_s"] > ages_s["c"]
    assert path(lab, "a", "c", EF) == list("abc")


def packets_by_queue(lab):
    counts = {(row["interface"], row["queue"]): row["packets"] for row in lab.client("a").queues()}
    return counts | {(r["interface"], "flow"): r["packets"] for r in lab.client("a").reservations()}


def assert_explained(lab, source, dscp, port):
    """By where real packets are counted."""
    sender = LEFT if source == "left" else None
    row = lab.client("a").explain(C, source=sender, dscp=dscp, port=port)
    before = packets_by_queue(lab)
    assert arrives(lab, source, "c", dscp, port=port, count=40)
    grown = [key for key, count in packets_by_queue(lab).items() if count - before[key] >= 40]
    assert grown == [(row["interface"], row["queue"])], row
    return row


def test_explain_says_where_real_packets_go(lab):
    with reserved(lab, "a", "c", "5mbit", port="5000-5010"):
        rows = {
            case: assert_explained(lab, *case)
            for case in product(("a", "left"), (0, 10, EF), (5001, 6000, 7000))
        }
    brief = {case: (row["class"], row["table"], row["next_hop"]) for case, row in rows.items()}
    assert brief["a", EF, 6000] == brief["left", 0, 7000] == ("premium", 8946, "198.18.0.6")
    assert brief["a", 10, 6000] == brief["left", EF, 6000] == ("best-effort", 254, "198.18.0.14")
    assert rows["left", 0, 7000]["sla"] == "voice" and rows["left", 0, 5001]["reservation"]
    assert rows["a", EF, 6000]["rule"].endswith("fwmark 0x2e000000/0xff000000 lookup 8946")
    said = typed(lab, "explain c --dscp ef")
    assert "is forwarded" in said and "class premium" in said and "the queue ef" in said


def test_explain_names_the_hosts_rules_and_what_drops_a_packet(lab):
    client = lab.client("a")
    assert client.explain(C, source=LEFT, port=7010)["outcome"] == "dropped"
    assert client.explain("192.0.2.1")["outcome"] == "dropped"
    assert client.explain("a", source=LEFT)["outcome"] == "delivered"
    rule = "ip rule {} ipproto udp dport {} {}"
    add = f"ip route add {C} via 198.18.0.14 table 7; {rule.format('add', 6000, 'lookup 7')}; "
    undo = f"ip route flush table 7; {rule.format('del', 6000, 'lookup 7')}; "
    add, undo = (
        s + rule.format(verb, 6001, "prohibit") for s, verb in ((add, "add"), (undo, "del"))
    )
    with changed(lab, "a", add, undo):
        row = eventually(lambda: assert_explained(lab, "a", EF, 6000))
        assert (row["table"], row["interface"], row["queue"]) == (7, "eth3", "ef")
        assert "dport 6000 lookup 7" in row["rule"]
        row = client.explain(C, dscp="ef", port=6001)
        assert row["outcome"] == "dropped" and row["rule"].endswith("prohibit")
        assert not arrives(lab, "left", "c", port=6001)
