"""What the fuzzer has found, and the samples that it starts from."""

from pathlib import Path

from tests.fuzz.targets import TARGETS, Victim


def test_every_target_has_samples_and_takes_them():
    victim = Victim()
    assert {sample[0] for sample in victim.samples} == set(TARGETS)
    for sample in dict.fromkeys(victim.samples):
        victim.feed(sample)


def test_no_find_does_harm_any_more():
    for find in sorted((Path(__file__).parent / "finds").iterdir()):
        victim = Victim()
        victim.feed(find.read_bytes())
        victim.network.run(5)
