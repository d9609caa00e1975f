"""The `sagedoa` command: one module a subcommand, each of which parses, calls and prints."""

import gc
from typing import Annotated

import typer

from sagedoa import __version__
from sagedoa.cli import calibrate, compile, demo, estimate, paper, scan, study, track
from sagedoa.cli.command import as_command

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _command in (
    demo.demo,
    estimate.estimate,
    track.track,
    scan.scan,
    calibrate.calibrate,
    study.study,
    paper.paper,
    compile.compile,
):
    app.command()(as_command(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"sagedoa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the directions of sources from a sensor array's data, by maximum likelihood."""


def main() -> None:
    # Numba and SciPy make so many lasting objects that collecting garbage among them, while they load and
    # again at exit, would take a third of a short run.
    gc.freeze()
    gc.set_threshold(50_000)
    try:
        app(prog_name="sagedoa")
    finally:
        gc.freeze()
