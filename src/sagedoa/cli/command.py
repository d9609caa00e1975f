"""What every subcommand does around its own work."""

import dataclasses
import functools
import inspect
import io
import sys
from collections.abc import Callable
from typing import Any

import typer

from sagedoa._checks import InputError
from sagedoa.cli.output import say
from sagedoa.cli.terminal import own_options


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Turn bad input into a message and exit code 2, and spread dataclass arguments into their options."""
    parameters = inspect.signature(function).parameters.values()
    groups: dict[str, Any] = {
        one.name: one.annotation for one in parameters if dataclasses.is_dataclass(one.annotation)
    }

    @functools.wraps(function)
    def command(**values: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # not every terminal has a degree sign
                stream.reconfigure(errors="replace")
        own_options.set(frozenset("--" + name.replace("_", "-") for name in values))
        try:
            for name, group in groups.items():
                values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            function(**values)
        except InputError as error:
            say(f"Error: {error}")
            raise typer.Exit(2) from None

    spread = [
        inner.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for one in parameters
        for inner in (inspect.signature(one.annotation).parameters.values() if one.name in groups else [one])
    ]
    command.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in spread}
    return command
