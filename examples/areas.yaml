# A backbone of three routers. `west` joins it to a normal area, and `east` to a stub area.
name: areas
areas:
  - {id: 1, ranges: [198.19.0.4/31]}
  - {id: 2, type: stub}
nodes: {core: {}, west: {}, east: {}, a: {}, b: {}, z: {}}
links:
  - {endpoints: [west, east], bandwidth: 10mbit, cost: 10}
  - {endpoints: [west, core], bandwidth: 1gbit, cost: 10}
  - {endpoints: [core, east], bandwidth: 1gbit, cost: 10}
  - {endpoints: [a, west], area: 1, bandwidth: 10mbit, cost: 10}
  - {endpoints: [a, b], area: 1, bandwidth: 1gbit, cost: 10}
  - {endpoints: [b, west], area: 1, bandwidth: 1gbit, cost: 10}
  - {endpoints: [east, z], area: 2, bandwidth: 1gbit, cost: 10}
