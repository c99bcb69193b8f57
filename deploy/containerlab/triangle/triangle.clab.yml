name: triangle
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
      - ip address add 198.18.0.1/30 dev eth1
      - ip address add 198.18.0.9/30 dev eth2
    b:
      kind: linux
      image: qospf:latest
      cmd: qospf run --config /etc/qospf/qospf.toml
      labels:
        qospf.kind: qospf
      binds:
      - b/qospf.toml:/etc/qospf/qospf.toml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.2/32 dev lo
      - ip address add 198.18.0.2/30 dev eth1
      - ip address add 198.18.0.5/30 dev eth2
    c:
      kind: linux
      image: qospf:latest
      cmd: qospf run --config /etc/qospf/qospf.toml
      labels:
        qospf.kind: qospf
      binds:
      - c/qospf.toml:/etc/qospf/qospf.toml
      sysctls:
        net.ipv4.ip_forward: 1
        net.ipv4.conf.all.rp_filter: 0
        net.ipv4.conf.default.rp_filter: 0
      exec:
      - ip address add 198.19.0.3/32 dev lo
      - ip address add 198.18.0.6/30 dev eth1
      - ip address add 198.18.0.10/30 dev eth2
  links:
  - type: veth
    mtu: 1500
    endpoints:
    - node: a
      interface: eth1
      vars:
        bandwidth: 100mbit
        cost: 10
    - node: b
      interface: eth1
      vars:
        bandwidth: 100mbit
        cost: 10
  - type: veth
    mtu: 1500
    endpoints:
    - node: b
      interface: eth2
      vars:
        bandwidth: 100mbit
        cost: 10
    - node: c
      interface: eth1
      vars:
        bandwidth: 100mbit
        cost: 10
  - type: veth
    mtu: 1500
    endpoints:
    - node: a
      interface: eth2
      vars:
        bandwidth: 10mbit
        cost: 10
    - node: c
      interface: eth2
      vars:
        bandwidth: 10mbit
        cost: 10
