# qospf beside FRR and BIRD, with a LAN, parallel links and two hosts. Needs frr and bird2.
name: mixed
classes:
  - {name: premium, dscp: [ef], algorithm: ebsp}
  - {name: video, dscp: [af41, af42, af43], algorithm: wsp}
nodes:
  a: {}
  b: {diffserv: false}
  c: {kind: frr}
  d: {kind: bird}
  e: {}
  left: {kind: host}
  right: {kind: host}
links:
  - {endpoints: [left, a]}
  - {endpoints: [a, b], bandwidth: 100mbit}
  - {endpoints: [a, b], bandwidth: 100mbit}
  - {endpoints: [a, c], bandwidth: 10mbit, cost: 10, delay: 2ms, reservable: 5mbit}
  - {endpoints: [b, c, d], bandwidth: 100mbit}        # three or more make a LAN
  - {endpoints: [c, e], bandwidth: 50mbit}
  - {endpoints: [d, e], bandwidth: [100mbit, 20mbit]} # what each end can send
  - {endpoints: [e, right]}
