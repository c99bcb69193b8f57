"""`python -m tests.fuzz [SECONDS]` fuzzes with atheris. An input that fails is saved in `finds`,
where it becomes a regression test."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["qospf"]):
    from qospf.wire.address import Family
    from tests.fuzz.targets import Victim, Victims


def main(seconds="600"):
    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(
            {each for family in Family for each in Victim(family).samples}
        ):
            (Path(corpus) / str(number)).write_bytes(sample)
        finds = Path(__file__).parent / "finds"
        finds.mkdir(exist_ok=True)
        options = [f"-max_total_time={seconds}", f"-artifact_prefix={finds}/", "-timeout=20"]
        atheris.Setup([sys.argv[0], corpus, *options, "-max_len=2000"], Victims().feed)
        atheris.Fuzz()


main(*sys.argv[1:])
