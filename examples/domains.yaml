# Three domains. The middle one uses LCC and publishes its lengths; the last carries no transit.
name: domains
domains:
  middle: {algorithm: lcc, publish_lengths: true}
  east: {transit: false}
nodes:
  w1: {domain: west, position: [-122.7, 45.5]}
  w2: {domain: west, position: [-122.3, 37.8]}
  m1: {domain: middle, position: [-116.2, 43.6]}
  m2: {domain: middle, position: [-112.1, 33.4]}
  m3: {domain: middle, position: [-87.6, 41.9]}
  e1: {domain: east, position: [-81.7, 41.5]}
  e2: {domain: east}
links:
  - {endpoints: [w1, w2], bandwidth: 100mbit}
  - {endpoints: [w1, m1], bandwidth: 10mbit}
  - {endpoints: [w2, m2], bandwidth: 20mbit, length_km: 1200}
  - {endpoints: [m1, m3], bandwidth: 100mbit}
  - {endpoints: [m2, m3], bandwidth: 100mbit}
  - {endpoints: [m3, e1], bandwidth: 100mbit}
  - {endpoints: [e1, e2], bandwidth: 100mbit}
