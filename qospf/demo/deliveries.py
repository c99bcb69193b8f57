"""Measuring streams for a demonstration, and presenting what became of them."""

import time
from concurrent.futures import ThreadPoolExecutor

from qospf.lab.convergence import wait_until_converged
from qospf.lab.running import Lab
from qospf.lab.traffic import Delivery, Stream, run_streams
from qospf.units import format_duration, format_rate

DELIVERY_COLUMNS = ["Traffic", "Sent", "Lost", "Delivered", "Median delay", "99th percentile"]

_FAILURE_S = 3


def across_failure(lab: Lab, stream: Stream, first: str, second: str) -> Delivery:
    """Runs the stream, and fails a link under it."""

    def cut() -> None:
        time.sleep(_FAILURE_S / 3)
        lab.set_link(first, second, up=False)

    with ThreadPoolExecutor(1) as pool:
        cutting = pool.submit(cut)
        (delivery,) = run_streams(lab, [stream], _FAILURE_S)
        cutting.result()
    wait_until_converged(lab, 15)
    return delivery


def outage_s(delivery: Delivery) -> float:
    return delivery.lost * delivery.stream.frame_bytes * 8 / delivery.stream.rate_bps


def delivery_row(name: str, delivery: Delivery) -> list[str]:
    loss = f"{delivery.lost} ({delivery.lost / delivery.sent:.0%})"
    delays = [format_duration(delivery.delay_s(percentile)) for percentile in (50, 99)]
    return [name, str(delivery.sent), loss, format_rate(delivery.rate_bps), *delays]


def delivery_figures(delivery: Delivery) -> dict[str, object]:
    delays = {f"p{n}_delay_s": delivery.delay_s(n) if delivery.delays_s else None for n in (50, 99)}
    return {
        "sent": delivery.sent,
        "lost": delivery.lost,
        "delivered_bps": delivery.rate_bps,
        **delays,
    }
