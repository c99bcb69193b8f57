"""The samples that the fuzzer starts from, and whatever it has found."""

from pathlib import Path

from tests.fuzz.targets import TARGETS, Victim

FINDS = Path(__file__).parent / "finds"


def test_no_sample_and_no_find_does_harm():
    victim = Victim()
    assert {sample[0] for sample in victim.samples} == set(TARGETS)
    for sample in dict.fromkeys(victim.samples):
        victim.feed(sample)
    for find in sorted(FINDS.glob("*")):
        victim = Victim()
        victim.feed(find.read_bytes())
        victim.network.run(5)
