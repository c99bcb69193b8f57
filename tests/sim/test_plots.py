"""What an experiment's plot shows."""

import re

from qospf.sim.blocking import Scenario
from qospf.sim.output import Chart, draw
from qospf.sim.saturate import Shape

KEYS = [*Scenario._fields[1:-1], *Shape._fields]


def axes_of(rows, series=()):
    chart = Chart("load", "rejection", "load", "share", series, logarithmic=True)
    return draw("title", [{"algorithm": "pp"} | row for row in rows], [chart]).axes[0]


def test_a_legend_has_words_and_units():
    rows = [
        dict.fromkeys(KEYS, n) | {"load": 1, "rejection": 0.1, "rejection_ci": 0}
        for n in (2, 10**7)
    ]
    labels = [each.get_text() for each in axes_of(rows, KEYS).get_legend().get_texts()]
    assert "updates every 2s" in labels[0] and "requests of 10mbit" in labels[1]
    assert not re.search("_", "".join(labels))


def test_a_point_at_zero_is_shown_and_no_interval_goes_below_it():
    points = (1, 0, 0), (2, 0.002, 0.01), (3, 0.3, 0.1)
    axes = axes_of(
        [dict(zip(("load", "rejection", "rejection_ci"), p, strict=True)) for p in points]
    )
    line, _, (bars,) = axes.containers[0]
    assert list(line.get_ydata()) == [0, 0.002, 0.3] and axes.get_ylim()[0] == 0
    assert min(y for bar in bars.get_segments() for _, y in bar) == 0
    assert axes.transData.transform((1, 0))[1] < axes.transData.transform((2, 0.002))[1]
