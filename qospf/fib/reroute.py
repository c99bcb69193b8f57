"""Installs fast reroute: backup routes, and the tables, marks and rules for U-turn routes.

In the names here, a "turn" is a U-turn route: the route for a packet that a neighbour has sent back
to us. A "slot" is one table of such routes, with its mark.
"""

from collections.abc import Collection

from qospf.fib.routes.installer import Routes
from qospf.fib.routes.reroute_tables import (
    TurnSlot,
    backup_tables,
    lane_backups,
    turn_slots,
    turn_tables,
)
from qospf.fib.routes.wanted import Table
from qospf.fib.state import FIRST_FLOW_TABLE, LANE_TABLES, class_table_number
from qospf.fib.steering.host_state import HostState
from qospf.fib.steering.installer import Steering
from qospf.fib.steering.scripts import guards_for
from qospf.fib.steering.turns import turn_lines
from qospf.protocol.output import Backups
from qospf.wire.address import Prefix


class Reroute:
    def __init__(self, routes: Routes, steering: Steering, host: HostState) -> None:
        self._routes, self._steering, self._host = routes, steering, host
        self.is_on = False
        self._slots: list[TurnSlot] = []
        self._most_slots = 0  # the most that have been needed at once
        self._tables: dict[int, Table] = {}
        self._has_lanes = False

    def switch(self, *, on: bool) -> None:
        self.is_on = on
        if not on:  # Removes all backups, even those that an earlier daemon left.
            self._routes.backups.set(bool, {})

    @property
    def can_turn(self) -> bool:
        if self._host.marks.turn_slots < max(1, self._most_slots):
            return False
        return not self._host.policy.point_to_point or self._steering.can_look_up_routes

    def set_routes(self, backups: Backups, prefixes: Collection[Prefix]) -> None:
        """Sets the backups. U-turn routes are installed at once, as neighbours rely on them.
        `prefixes` are all those that we have a route for."""
        self._slots, self._tables = turn_slots(backups), backup_tables(backups)
        self._most_slots = max(self._most_slots, len(self._slots))
        self._routes.set_turns(turn_tables(self._slots, prefixes))
        self._routes.retry()  # A link that was down may be back.
        self._routes.backups.set(FIRST_FLOW_TABLE.__gt__, self._tables)
        self.follow_lanes()

    def follow_lanes(self) -> None:
        tables: dict[int, Table] = {}
        for dscps, lanes in self._routes.wanted.lanes.items() if self.is_on else ():
            tables.update(
                lane_backups(dscps, lanes, self._tables.get(class_table_number(dscps), {}))
            )
        if tables or self._has_lanes:
            self._routes.backups.set(LANE_TABLES.__contains__, tables)
        self._has_lanes = bool(tables)

    def set_rules(self) -> None:
        self._steering.allow_turns(len(self._slots))

    def set_marks(self) -> None:
        host, lines = self._host, None
        if self._slots:
            guards = guards_for(host.policy, host.marks.mask, host.policy.family)
            has_nat = host.firewall.has_destination_nat
            lines = turn_lines(host.marks, guards, self._slots, has_nat=has_nat)
        self._steering.turns.set(lines)
