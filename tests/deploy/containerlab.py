"""Imitates `containerlab deploy`, in the same order: containers, then links, then commands."""

import os
import shlex
from contextlib import ExitStack, contextmanager
from itertools import count

import yaml

from tests.deploy.images import FRR, QOSPF
from tests.deploy.podman import podman, run


class Containers:
    def __init__(self, prefix, cleanup):
        self._prefix, self._cleanup, self._numbers = prefix, cleanup, count(1000)
        self.bridges = set()

    def name(self, node):
        """The name of the node's container, which is also that of its namespace."""
        return f"{self._prefix}-{node}"

    def start(self, node, *arguments):
        name = self.name(node)
        self._cleanup.callback(podman, "rm", "--force", "--ignore", "--time", 0, name)
        podman(
            "run", "--detach", "--network", "none", "--name", name, "--hostname", node, *arguments
        )
        run("ip", "netns", "attach", name, podman("inspect", "--format", "{{.State.Pid}}", name))
        self._cleanup.callback(run, "ip", "netns", "delete", name)

    def add_bridge(self, node):
        """Creates a bridge node in its own namespace. containerlab would expect it on the host."""
        run("ip", "netns", "add", self.name(node))
        self._cleanup.callback(run, "ip", "netns", "delete", self.name(node))
        self.ip(node, "link add lan up type bridge mcast_snooping 0")
        self.bridges.add(node)

    def ip(self, node, command):
        return run("ip", "-n", self.name(node), *shlex.split(command))

    def link(self, ends, mtu=9500, macs=(None, None)):
        """Creates a veth pair under temporary names, as containerlab does, and renames its ends.
        With only one end given, the pair stands in for a dummy interface."""
        own, other = (f"clab-{next(self._numbers)}" for _ in range(2))
        near, far = ends[0][0], ends[-1][0]
        peer = f"peer name {other} mtu {mtu} netns {self.name(far)}"
        self.ip(near, f"link add {own} mtu {mtu} type veth {peer}")
        for (node, name), draft, mac in zip(
            [*ends, (near, other)], (own, other), [*macs, None], strict=False
        ):
            options = f" address {mac}" * bool(mac) + " master lan" * (node in self.bridges)
            self.ip(node, f"link set {draft} name {name} up{options}")

    def exec(self, node, command, **options):
        return podman("exec", self.name(node), "sh", "-c", command, **options)


@contextmanager
def containers(prefix=None):
    with ExitStack() as cleanup:
        yield Containers(prefix or f"qospf-test-{os.getpid()}", cleanup)


def _ends(link):
    ends = link.get("endpoints") or [link["endpoint"]]
    return [e.split(":") if isinstance(e, str) else (e["node"], e["interface"]) for e in ends]


def _macs(link):
    ends = link.get("endpoints") or [link["endpoint"]]
    return [None if isinstance(each, str) else each.get("mac") for each in ends]


@contextmanager
def deployed(file, prefix=None):
    described = yaml.safe_load(file.read_text())["topology"]
    with containers(prefix) as lab:
        for name, node in described["nodes"].items():
            if node["kind"] == "bridge":
                lab.add_bridge(name)
                continue
            options = [f"--volume={file.parent / each}" for each in node.get("binds", ())]
            options += [f"--sysctl={key}={value}" for key, value in node.get("sysctls", {}).items()]
            image = FRR if "frr" in node["image"] else {"qospf:latest": QOSPF}[node["image"]]
            lab.start(name, "--privileged", *options, image, *shlex.split(node.get("cmd", "")))
        for link in described.get("links", ()):
            lab.link(_ends(link), link.get("mtu", 9500), _macs(link))
        for name, node in described["nodes"].items():
            for command in node.get("exec", ()):
                lab.exec(name, command)
        yield lab
