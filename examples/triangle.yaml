# The smallest lab in which EF and best effort part ways. From a to c, OSPF's costs favour the thin
# direct link, and EBSP goes round by the two wide ones.
name: triangle
nodes:
  a: {}
  b: {}
  c: {}
links:
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10}
  - {endpoints: [b, c], bandwidth: 100mbit, cost: 10}
  - {endpoints: [a, c], bandwidth: 10mbit, cost: 10}
