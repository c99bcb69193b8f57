"""OSPF itself: interfaces, neighbours, flooding and route computation. Internal.

`Router` is the only way in. Links, datagrams and the time go in; datagrams, events, routes and the
next deadline come out. The daemon and the simulator are two drivers of it.

`Area`, `Interface` and `Neighbor` hold the state. One module for each kind of packet acts on it,
with comments that name the step of RFC 2328. Work that should be done once for a burst of input,
such as an election or a flood, is put on a timer with no delay.

May import `wire`, `paths` and `lsdb`. Does no I/O and reads no clock.
"""
