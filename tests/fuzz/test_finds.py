"""The samples that the fuzzer starts from, and whatever it has found."""

from pathlib import Path

import pytest

from qospf.wire.address import IPV4, Family
from tests.fuzz.targets import PEERING, TARGETS, Victim, family_in, target_of

FINDS = Path(__file__).parent / "finds"


@pytest.mark.parametrize("family", Family)
def test_no_sample_and_no_find_does_harm(family):
    victim = Victim(family)
    targets = {each for each in TARGETS if each != PEERING or family is IPV4}
    assert {(family_in(e), target_of(e)) for e in victim.samples} == {(family, n) for n in targets}
    for sample in dict.fromkeys(victim.samples):
        victim.feed(sample)
    for find in sorted(FINDS.glob("*")):
        if family_in(data := find.read_bytes()) is family:
            victim = Victim(family)
            victim.feed(data)
            victim.network.run(5)
