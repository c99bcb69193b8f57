"""The nftables table that gives a packet its turn, when a neighbour has sent it back in a U-turn.

That is so if its route leads back over the link that it came by. The real routes decide that, so a
turn ends by itself when its route changes. A class's packet has had that check in `scripts`. Only
numbers go into this script.
"""

from collections.abc import Sequence

from qospf.fib.routes.reroute_tables import TurnSlot
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.scripts import GOES_BACK, TURN_PRIORITY, Guards, listed, without

TABLE = "qospf_turns"


def turn_lines(
    marks: Marks, guards: Guards, slots: Sequence[TurnSlot], *, has_nat: bool
) -> list[str] | None:
    """A packet that destination NAT has turned round keeps its route."""
    ours, of_classes, plain = f"meta mark & {marks.mask:#x}", list[str](), list[str]()
    for slot, (dscps, links, _) in enumerate(slots[: marks.turn_slots]):
        arrival = f"iif {listed(sorted(links))}"
        turn = f"meta mark set {without(marks.mask)} | {marks.of_turn(slot):#x} accept"
        if not dscps:
            plain.append(f"{arrival} {GOES_BACK} {turn}")
        elif dscps in marks.classes:
            of_classes.append(f"{ours} == {marks.of_returned(dscps):#x} {arrival} {turn}")
    if not (plain or of_classes):
        return None
    return [
        f"chain returning {{ type filter hook prerouting priority {TURN_PRIORITY};",
        *["ct status dnat accept"] * has_nat,
        *of_classes,
        *([f"{ours} != 0 accept", *guards.forwarded, *plain] if plain else ()),
        "}",
    ]
