from qospf.fib.routes.lanes import lane_tables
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
    assert lane_tables(ClassTable("x", (46,), routes, counting)) == [
        {wide: (FIRST,), three: (FIRST,), inside: (THIRD,)},
        {wide: (SECOND,), three: (SECOND,), inside: (THIRD,)},
        {wide: (FIRST,), three: (THIRD,), inside: (THIRD,)},
    ]
