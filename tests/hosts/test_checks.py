"""The host test's own logic, which needs no kernel."""

from tests.hosts.checks import FRR_FAILS, check_best_effort, check_qos
from tests.hosts.events import events_of
from tests.hosts.network import Network, Policy
from tests.hosts.probes import Path, Probe
from tests.hosts.scenario import describe, network_of

PLAIN, EF = Probe("host", "192.0.2.1"), Probe("host", "192.0.2.1", 46)
STOPPED = Path((("gateway", "lan"),), arrived=False)
LEFT = Path((("gateway", "lan"), ("far", "left")), arrived=True)
RIGHT = Path((("gateway", "lan"), ("far", "right")), arrived=True)


class TwinWithDefault:
    def __init__(self, *interfaces):
        self.hops = [{"dev": name, "flags": []} for name in interfaces]

    spelt = staticmethod(str)

    def main_table(self, node):
        return [{"dst": "default", "nexthops": self.hops}]


def qos_complaints(plain, ef, *policies):
    return [each.kind for each in check_qos(Network(0, policies=policies), {PLAIN: plain, EF: ef})]


def test_a_seed_replays():
    def story(seed):
        network = network_of(seed)
        return describe(network), [event.text for event in events_of(network, 5)]

    for seed in range(200):
        assert story(seed) == story(seed)
        assert len(story(seed)[1]) == 5


def test_a_class_may_take_any_path_but_must_arrive():
    assert not qos_complaints(LEFT, RIGHT)
    assert qos_complaints(LEFT, STOPPED) == ["a class is lost where best effort arrives"]


def test_a_class_must_obey_its_gateway():
    escapes = ["a class escapes the owner's policy"]
    assert qos_complaints(STOPPED, LEFT, Policy("host", "192.0.2.1", None)) == escapes
    assert qos_complaints(LEFT, RIGHT, Policy("host", "192.0.2.1", "left")) == escapes
    assert not qos_complaints(LEFT, LEFT, Policy("host", "192.0.2.1", "left"))


def test_twins_may_part_only_among_the_same_next_hops():
    both, one = TwinWithDefault("left", "right"), TwinWithDefault("left")
    assert not list(check_best_effort(both, both, {PLAIN: LEFT}, {PLAIN: RIGHT}))
    assert list(check_best_effort(one, both, {PLAIN: LEFT}, {PLAIN: RIGHT}))


def test_where_frr_takes_detours_a_packet_must_still_arrive():
    twin, targets = TwinWithDefault("left"), {PLAIN.destination}
    assert not list(check_best_effort(twin, twin, {PLAIN: LEFT}, {PLAIN: RIGHT}, targets))
    assert list(check_best_effort(twin, twin, {PLAIN: STOPPED}, {PLAIN: RIGHT}, targets))


def test_frr_is_blamed_only_where_qospf_does_better():
    twin = TwinWithDefault("left")
    lost_later = Path(LEFT.hops, arrived=False)
    looping = Path(LEFT.hops * 64, arrived=False)

    def blames_frr(ours, theirs):
        [complaint] = check_best_effort(twin, twin, {PLAIN: ours}, {PLAIN: theirs})
        return complaint.kind == FRR_FAILS

    assert blames_frr(LEFT, STOPPED)
    assert blames_frr(STOPPED, looping)
    assert not blames_frr(STOPPED, LEFT)
    assert not blames_frr(looping, STOPPED)
    assert not blames_frr(lost_later, STOPPED)
