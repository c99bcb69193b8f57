"""What each request on the control socket does."""

from collections.abc import Callable, Iterable
from typing import Any

from qospf.daemon import views
from qospf.errors import InputError
from qospf.fib.kernel import Kernel
from qospf.protocol.router import Router


def answer(router: Router, kernel: Kernel, request: dict[str, Any]) -> Iterable[object]:
    topics: dict[str, Callable[[Router], Iterable[object]]] = {
        "status": views.status,
        "neighbors": views.neighbors,
        "interfaces": views.interfaces,
        "database": views.database,
        "raw-lsas": views.raw_lsas,
        "routes": views.routes,
        "classes": views.classes,
        "queues": lambda router: views.queues(router, kernel),
    }
    command, topic = request.get("command"), str(request.get("topic"))
    if command != "show":
        raise InputError(f"this daemon has no command {str(command)[:40]!r}")
    if topic not in topics:
        raise InputError(f"this daemon cannot show {topic[:40]!r}, only {', '.join(topics)}")
    return topics[topic](router)
