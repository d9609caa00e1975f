"""`--workers` and `--scheduler`."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import sagedoa as sd
from sagedoa.cli.inputs import refuse, text_option


@dataclass
class Workers:
    workers: Annotated[int | None, text_option("N", "Processes for a long recording; by default one a core.")] = None
    scheduler: Annotated[str | None, text_option("ADDRESS", "Run on this Dask cluster.")] = None

    @contextlib.contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        if self.scheduler is not None:
            refuse("a cluster", workers=self.workers)
        with client_at(self.scheduler) as client:
            yield {"workers": self.workers, "client": client}


@contextlib.contextmanager
def client_at(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise sd.InputError(
            '--scheduler needs Dask; install sagedoa with its extra, as in pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise sd.InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # which would print a lost scheduler's traceback
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close()
