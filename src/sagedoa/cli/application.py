"""The list of commands, and the options that stand before them."""

import importlib
import os
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sagedoa import __version__
from sagedoa.cli.examples import EXAMPLES

# The list of commands is printed without importing any of them.
_SUMMARIES = {
    "demo": "Simulate three sources and find them.",
    "info": "Say what a recording holds, and check its channels.",
    "estimate": "Find the directions of the sources in a recording.",
    "track": "Follow moving sources through a recording.",
    "scan": "Find every signal by time and frequency, with its direction.",
    "paths": "Find the delay and direction of each path in a frequency response.",
    "separate": "Write each source's own signal to a file.",
    "locate": "Find positions from several stations' directions.",
    "calibrate": "Calibrate an array from recordings of a known source.",
    "study": "Compare estimators on simulated data.",
    "paper": "Reproduce the figures of Gong and Lyu's paper.",
    "compile": "Compile every feature now.",
}


class _GroupedCommand(TyperCommand):
    """Plain help, which needs no import of Rich, with the options under their groups' headings."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(str(one.metavar) for one in self.params if one.param_type_name == "argument"), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                if usual == "Arguments":
                    record = str(parameter.metavar), str(getattr(parameter, "help", ""))
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  sagedoa {self.name} {EXAMPLES[str(self.name)]}".rstrip() + "\n")


def application(loaded: Collection[str] = _SUMMARIES) -> typer.Typer:
    """The command line, in which only the `loaded` commands can be run."""
    if "_SAGEDOA_COMPLETE" in os.environ:  # a shell asks how the line could go on
        loaded = _SUMMARIES
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name, summary in _SUMMARIES.items():
        app.command(name, cls=_GroupedCommand, short_help=summary)(_command(name) if name in loaded else lambda: None)
    return app


def _command(name: str) -> Callable[..., None]:
    from sagedoa.cli.command import as_command

    return as_command(getattr(importlib.import_module(f"sagedoa.cli.commands.{name}"), name))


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
