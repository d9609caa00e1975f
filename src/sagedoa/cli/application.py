"""The list of commands, and the options that stand before them."""

import importlib
from collections.abc import Callable, Collection
from typing import Annotated

import typer

from sagedoa import __version__

# The list of commands is printed without importing any of them.
_SUMMARIES = {
    "demo": "Simulate three sources and find them.",
    "estimate": "Find the directions of the sources in a recording.",
    "track": "Follow moving sources through a recording.",
    "scan": "Find every signal by time and frequency, with its direction.",
    "separate": "Write each source's own signal to a file.",
    "locate": "Find positions from several stations' directions.",
    "calibrate": "Calibrate an array from recordings of a known source.",
    "study": "Compare estimators on simulated data.",
    "paper": "Reproduce the figures of Gong and Lyu's paper.",
    "compile": "Compile every feature now.",
}


def application(loaded: Collection[str] = _SUMMARIES) -> typer.Typer:
    """In which only the `loaded` commands can be run."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name, summary in _SUMMARIES.items():
        app.command(name, short_help=summary)(_command(name) if name in loaded else lambda: None)
    return app


def _command(name: str) -> Callable[..., None]:
    from sagedoa.cli.command import as_command

    return as_command(getattr(importlib.import_module(f"sagedoa.cli.{name}"), name))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"sagedoa {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the directions of sources from a sensor array's data, by maximum likelihood."""
