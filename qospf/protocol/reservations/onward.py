"""Where a probe that rides inside a loose one goes, once it has crossed our part of its way."""

from typing import Protocol

from qospf.wire.signalling import Finding, Probe, Release


class Onward(Protocol):
    def arrive(self, best: Probe, findings: tuple[Finding, ...]) -> None: ...

    def release(self, outer: Release) -> None: ...
