name: mixed
topology:
  nodes:
    a:
      kind: linux
      image: qospf:latest
      cmd: qospf run --config /etc/qospf/qospf.toml
      labels:
        qospf.kind: qospf
      binds:
      - a/qospf.toml:/etc/qospf/qospf.toml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.1/32 dev lo
      - ip address add 198.18.0.2/30 dev eth1
      - ip address add 198.18.0.5/30 dev eth2
      - ip address add 198.18.0.9/30 dev eth3
      - ip address add 198.18.0.13/30 dev eth4
    b:
      kind: linux
      image: qospf:latest
      cmd: qospf run --config /etc/qospf/qospf.toml
      labels:
        qospf.kind: qospf
        qospf.diffserv: 'false'
      binds:
      - b/qospf.toml:/etc/qospf/qospf.toml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.2/32 dev lo
      - ip address add 198.18.0.6/30 dev eth1
      - ip address add 198.18.0.10/30 dev eth2
      - ip address add 198.18.0.17/29 dev eth3
    c:
      kind: linux
      image: frrouting/frr:v8.4.1
      labels:
        qospf.kind: frr
      binds:
      - c/daemons:/etc/frr/daemons
      - c/vtysh.conf:/etc/frr/vtysh.conf
      - c/frr.conf:/etc/frr/frr.conf
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.3/32 dev lo
      - ip address add 198.18.0.14/30 dev eth1
      - ip address add 198.18.0.18/29 dev eth2
      - ip address add 198.18.0.25/30 dev eth3
    d:
      kind: linux
      image: qospf:latest
      cmd: bird -f -c /etc/bird/bird.conf
      labels:
        qospf.kind: bird
      binds:
      - d/bird.conf:/etc/bird/bird.conf
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.4/32 dev lo
      - ip address add 198.18.0.19/29 dev eth1
      - ip address add 198.18.0.29/30 dev eth2
    e:
      kind: linux
      image: qospf:latest
      cmd: qospf run --config /etc/qospf/qospf.toml
      labels:
        qospf.kind: qospf
      binds:
      - e/qospf.toml:/etc/qospf/qospf.toml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.5/32 dev lo
      - ip address add 198.18.0.26/30 dev eth1
      - ip address add 198.18.0.30/30 dev eth2
      - ip address add 198.18.0.33/30 dev eth3
    left:
      kind: linux
      image: qospf:latest
      cmd: sleep infinity
      labels:
        qospf.kind: host
      exec:
      - ip address add 198.18.0.1/30 dev eth1
      - ip route add 198.18.0.0/15 via 198.18.0.2
    right:
      kind: linux
      image: qospf:latest
      cmd: sleep infinity
      labels:
        qospf.kind: host
      exec:
      - ip address add 198.18.0.34/30 dev eth1
      - ip route add 198.18.0.0/15 via 198.18.0.33
    lan.5:
      kind: linux
      image: qospf:latest
      cmd: sleep infinity
      labels:
        qospf.kind: switch
      exec:
      - ip link add name lan type bridge mcast_snooping 0
      - ip link set dev lan up
      - ip link set dev eth1 master lan
      - ip link set dev eth2 master lan
      - ip link set dev eth3 master lan
  links:
  - type: veth
    mtu: 1500
    endpoints:
    - node: left
      interface: eth1
    - node: a
      interface: eth1
  - type: veth
    mtu: 1500
    endpoints:
    - node: a
      interface: eth2
      vars:
        bandwidth: 100mbit
    - node: b
      interface: eth1
      vars:
        bandwidth: 100mbit
  - type: veth
    mtu: 1500
    endpoints:
    - node: a
      interface: eth3
      vars:
        bandwidth: 100mbit
    - node: b
      interface: eth2
      vars:
        bandwidth: 100mbit
  - type: veth
    mtu: 1500
    endpoints:
    - node: a
      interface: eth4
      vars:
        bandwidth: 10mbit
        cost: 10
        delay: 2ms
    - node: c
      interface: eth1
      vars:
        bandwidth: 10mbit
        cost: 10
        delay: 2ms
  - type: veth
    mtu: 1500
    endpoints:
    - node: b
      interface: eth3
      vars:
        bandwidth: 100mbit
    - node: lan.5
      interface: eth1
  - type: veth
    mtu: 1500
    endpoints:
    - node: c
      interface: eth2
      vars:
        bandwidth: 100mbit
    - node: lan.5
      interface: eth2
  - type: veth
    mtu: 1500
    endpoints:
    - node: d
      interface: eth1
      vars:
        bandwidth: 100mbit
    - node: lan.5
      interface: eth3
  - type: veth
    mtu: 1500
    endpoints:
    - node: c
      interface: eth3
      vars:
        bandwidth: 50mbit
    - node: e
      interface: eth1
      vars:
        bandwidth: 50mbit
  - type: veth
    mtu: 1500
    endpoints:
    - node: d
      interface: eth2
      vars:
        bandwidth: 100mbit
    - node: e
      interface: eth2
      vars:
        bandwidth: 20mbit
  - type: veth
    mtu: 1500
    endpoints:
    - node: e
      interface: eth3
    - node: right
      interface: eth1
