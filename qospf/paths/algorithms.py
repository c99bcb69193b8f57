"""The class algorithms, by the names used in configuration and on the wire."""

from qospf.paths.ebsp import Ebsp
from qospf.paths.metric import Metric
from qospf.paths.wsp import Wsp

ALGORITHMS: dict[str, Metric] = {"ebsp": Ebsp(), "wsp": Wsp()}
