# qospf as a daemon of netlab. docs/netlab.md says how to use this folder.
daemons:
  qospf:
    description: qospf, an OSPF router with DiffServ paths and queues
    role: router
    daemon_config:
      qospf: /etc/qospf/qospf.toml
      # The first file has it all, but netlab wants one for each module.
      ospf: /etc/qospf/ospf.unused
      ospf@areas: /etc/qospf/ospf-areas.unused
    clab:
      image: qospf:latest
      group_vars:
        netlab_show_command: [qospf, show, $@]
        docker_shell: bash -il
      features:
        initial:
          roles: [router]
    libvirt:
      image:
    features:
      initial:
        ipv4:
          unnumbered: true
        ipv6:
          lla: true
        roles: [router]
      ospf:
        areas: true
        default: true
        import: [connected, static]
        password: true
        priority: true
        timers: true
        unnumbered: true
