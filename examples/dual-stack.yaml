# The triangle with IPv6 beside IPv4. The link from a to b has only link-local addresses.
name: dual-stack
ipv6: true
nodes: {a: {}, b: {}, c: {}}
links:
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10, ipv4: false, link_local_only: true}
  - {endpoints: [b, c], bandwidth: 100mbit, cost: 10}
  - {endpoints: [a, c], bandwidth: 10mbit, cost: 10}
