"""OSPFv3's graceful restart (RFC 5187), both ways, with ospf6d and BIRD."""

import signal
from itertools import zip_longest

import pytest

from qospf.lab.programs import Program
from qospf.lab.starting import launch
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.address import IPV4, IPV6
from tests.interop.peers import assert_in_step, birdc, database, vtysh
from tests.interop.test_ospfv3 import BIRD, FRR, IPV6_ONLY, way
from tests.support.commands import eventually
from tests.support.labs import lab_of, log_of, losses_during

pytestmark = [pytest.mark.needs("ospf6d", "bird"), pytest.mark.slow]

HELP = " graceful-restart helper enable"


def chain(*nodes):
    links = [{"endpoints": list(ends)} for ends in ("am", "mz")]
    return {"nodes": dict(zip("amz", nodes, strict=True)), "links": links}


def test_no_packet_of_either_family_is_lost_while_ospf6d_and_bird_help_us():
    frr = {"kind": "frr", "config": HELP, "ipv6_config": HELP}
    description = chain(frr, {}, {"kind": "bird"}) | {"ipv6": True}
    description["links"][0]["network"] = "broadcast"
    with lab_of(description) as lab:
        streams = [
            Stream(*ends, dscp, 10**5, 200, family=family)
            for ends in ("az", "za")
            for dscp, family in ((0, IPV6), (46, IPV6), (0, IPV4))
        ]
        eventually(lambda: not any(each.lost for each in run_streams(lab, streams, 1)))
        assert losses_during(lab, lab.client("m").restart, streams) == [0] * 6
        over = [line for line in log_of(lab, "m").splitlines() if "adjacencies are back" in line]
        assert sorted("OSPFv3" in line for line in over) == [False, True]


def child_of(lab, program):
    (child,) = [each for each in lab.children if any(program in word for word in each.args)]
    return child


def restart_bird(lab):
    file = lab.folder("m") / "bird.conf"
    text = file.read_text().replace("  merge external", "  graceful restart on;\n  merge external")
    file.write_text(text.replace("  merge paths", "  graceful restart on; persist;\n  merge paths"))
    birdc(lab, "m", "configure")
    yield
    birdc(lab, "m", "graceful restart")
    (child := child_of(lab, "bird.conf")).wait(30)
    yield
    launch(lab, "m", Program((*child.args, "-R"), file))
    yield


def restart_ospf6d(lab):
    vtysh(lab, "m", "configure", "router ospf6", "graceful-restart grace-period 120")
    yield
    vtysh(lab, "m", "graceful-restart prepare ipv6 ospf")
    eventually(lambda: all(lab.client(n).neighbors("ipv6")[0]["restarting"] for n in "az"))
    (child := child_of(lab, "ospf6d.conf")).send_signal(signal.SIGTERM)
    child.wait(30)
    yield
    file = lab.folder("m") / "ospf6d.conf"
    file.write_text(f"{file.read_text()}router ospf6\n graceful-restart grace-period 120\n")
    launch(lab, "m", Program(child.args, file))
    yield


def helping(lab, restart):
    """Yields between its steps, so that two labs can wait at the same time."""
    client, steps = lab.client("a"), restart(lab)

    def own_lsas():
        return {r for r in database(lab, "a", IPV6) if (r[0], r[2]) == (0x2001, "198.19.0.1")}

    def neighbors():
        return [(each["state"], each["restarting"]) for each in client.neighbors("ipv6")]

    eventually(lambda: way(lab, "a", "z") == way(lab, "z", "a")[::-1] == list("amz"))
    yield next(steps)
    eventually(lambda: assert_in_step(lab, {"a": 1, "m": 2, "z": 1}, IPV6))
    eventually(lambda: client.status("ipv6")["settled"])
    before = own_lsas()
    yield next(steps)
    eventually(lambda: client.neighbors("ipv6")[0]["dead_in_s"] is None)
    assert client.neighbors("ipv6")[0]["restarting"]
    assert way(lab, "a", "z") == list("amz")
    yield next(steps)
    eventually(lambda: neighbors() == [("Full", False)])
    assert own_lsas() == before != set()


def test_we_help_bird_and_ospf6d():
    bird, frr = (lab_of(IPV6_ONLY | chain({}, each, {}), wait_s=None) for each in (BIRD, FRR))
    with bird as one, frr as other:
        list(zip_longest(helping(one, restart_bird), helping(other, restart_ospf6d)))
