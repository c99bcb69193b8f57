# A customer behind an edge router, with an SLA for its voice and one for its data.
name: edge
shares: {af2: 40%, best-effort: 20%}
nodes:
  customer: {kind: host}
  edge:
    slas:
      - {name: voice, interface: eth1, protocol: udp, port: 5060, mark: ef, rate: 1mbit}
      - {name: data, interface: eth1, protocol: tcp, mark: af2, rate: 4mbit, peak_rate: 8mbit}
  core: {}
  server: {kind: host}
links:
  - {endpoints: [customer, edge]}
  - {endpoints: [edge, core], bandwidth: 20mbit, delay: 5ms}
  - {endpoints: [core, server]}
