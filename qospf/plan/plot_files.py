"""The file that a plot goes into: checked before the long work, and written after it."""

from pathlib import Path
from typing import TYPE_CHECKING

from qospf.errors import InputError, QospfError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


def check_plot_target(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    if not path.absolute().parent.is_dir():
        raise InputError(f"{path}: its folder does not exist")
    try:
        import matplotlib  # noqa: F401
        import networkx  # noqa: F401
    except ImportError:
        raise QospfError(
            "--plot needs Matplotlib and NetworkX; install qospf's extra 'plan'"
        ) from None


def save_figure(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise QospfError(f"{path}: cannot write it: {error.strerror}") from None
