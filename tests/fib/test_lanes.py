from qospf.fib.routes.lanes import lanes_of
from qospf.fib.routes.reroute_tables import lane_backups
from qospf.paths.graph import Goal
from qospf.protocol.output import ClassTable, Counted, Counting, NextHop
from qospf.wire.address import Prefix

FIRST, SECOND, THIRD = (NextHop(n, n) for n in (1, 2, 3))


def test_a_lane_has_one_next_hop_of_each_split_route_and_the_routes_inside_those():
    wide, three, inside, outside = (Prefix(*p) for p in ((256, 24), (512, 32), (260, 30), (0, 16)))
    routes = {
        wide: (FIRST._replace(weight=200), SECOND._replace(weight=56)),
        three: (FIRST, SECOND, THIRD),
        inside: (THIRD,),
        outside: (FIRST,),
    }
    counting = Counting(dict.fromkeys(routes, Counted(0, "x", Goal(((9, 0),)))), {})
    assert lanes_of(ClassTable("x", (46,), routes, counting)).tables == [
        {wide: (FIRST,), three: (FIRST,), inside: (THIRD,)},
        {wide: (SECOND,), three: (SECOND,), inside: (THIRD,)},
        {wide: (FIRST,), three: (THIRD,), inside: (THIRD,)},
    ]


def test_a_lanes_backup_is_the_routes_other_next_hops():
    split, inside = Prefix(256, 24), Prefix(260, 30)
    routes = {split: (FIRST._replace(weight=200), SECOND._replace(weight=56)), inside: (FIRST,)}
    counting = Counting(dict.fromkeys(routes, Counted(0, "x", Goal(((9, 0),)))), {})
    lanes = lanes_of(ClassTable("x", (46,), routes, counting))
    assert dict(lane_backups((46,), lanes, {inside: (THIRD,)})) == {
        8668: {split: (SECOND,), inside: (THIRD,)},
        8669: {split: (FIRST,), inside: (THIRD,)},
    }
