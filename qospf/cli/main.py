"""The entry point."""

import sys
from pathlib import Path

from qospf.cli.starting import run_as_program, run_router


def _dispatch(arguments: list[str]) -> None:
    # Typer would stay in a daemon's memory, 8 MB of it, so a plain `run` goes round it.
    match arguments:
        case ["run", "--config" | "-c", path] if not path.startswith("-"):
            run_router(Path(path))
        case ["run", option] if option.startswith("--config="):
            run_router(Path(option.removeprefix("--config=")))
        case _:
            from qospf.cli.app import app

            app(arguments, prog_name="qospf")


def main() -> None:
    run_as_program(lambda: _dispatch(sys.argv[1:]))
