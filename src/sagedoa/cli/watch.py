"""`--watch`: the options, and the rows of `track` and `scan` on their way to the page."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from sagedoa._checks import InputError, whole
from sagedoa._types import Samples
from sagedoa.cli import output
from sagedoa.cli.inputs import OUTPUT, flag, text_option
from sagedoa.cli.station import StationColumns
from sagedoa.io.recordings.recording import Recording
from sagedoa.results.result import Result
from sagedoa.samples.sources import BlockSource

if TYPE_CHECKING:
    from sagedoa.scanning.waterfall import Waterfall
    from sagedoa.watching.board import Board, Setup

_LINE = 0.1  # seconds of the waterfall, unless the recording is short
_FEWEST_LINES = 200
_LONGEST_WAIT = 10.0  # seconds, for which a gap in a file is played


@dataclass
class Watching:
    watch: Annotated[bool, flag("--watch", "Show it live on a page in the browser.", OUTPUT)] = False
    port: Annotated[int | None, text_option("N", "The page's port; by default 8750, or any that is free.", OUTPUT)] = (
        None
    )
    share: Annotated[bool, flag("--share", "Open the page to this network, under a secret address.", OUTPUT)] = False

    def __post_init__(self) -> None:
        if not self.watch and (self.port is not None or self.share):
            raise InputError("--port and --share are for the page; add --watch")
        if self.port is not None:
            whole("--port", self.port, 0, 65535)

    @contextlib.contextmanager
    def page(self, setup: "Setup") -> Iterator["Board"]:
        """Once the run has ended by itself, the page stays until Ctrl-C."""
        from sagedoa.watching.board import Board
        from sagedoa.watching.server import Server

        board = Board(setup)
        with board.rows, contextlib.closing(Server(board, output.to_json, self.port, self.share)) as server:
            output.say(f"Watch at {server.address}")
            yield board
            board.end("Ended")
            with contextlib.suppress(KeyboardInterrupt):
                output.say("The run has ended. The page stays until Ctrl-C.")
                while True:
                    time.sleep(1)

    @contextlib.contextmanager
    def feed(
        self, name: str, recording: BlockSource, columns: Sequence[str], station: StationColumns, **more: Any
    ) -> Iterator["Feed"]:
        """A file is played at its own pace. `more` are further fields of the page's setup."""
        if not self.watch:
            yield Feed(None, name, recording, station)
            return
        from sagedoa.watching.board import Setup
        from sagedoa.watching.chart import Chart

        rate = recording.sample_rate
        setup = Setup(name, columns, station.heading is not None, time_unit="s" if rate else "blocks")
        setup.pace = 1.0 if recording.length is not None and rate else None
        setup.longest_wait = _LONGEST_WAIT
        setup.chart = Chart(lambda report: str(report.label)) if len(station.place) > 1 else None
        if isinstance(recording, Recording) and rate:
            setup.backlog = lambda: recording._source.backlog() / rate
        vars(setup).update(more)
        with self.page(setup) as board:
            yield Feed(board, name, recording, station)


class Feed:
    """It does nothing where there is no page."""

    def __init__(self, board: "Board | None", name: str, recording: BlockSource, station: StationColumns) -> None:
        self.board = board
        self.name = name
        self.recording = recording
        self.station = station
        self.notes_shown = 0

    def add(self, found: Any, result: Result, rows: Sequence[Mapping[str, Any]], span: tuple[float, float]) -> None:
        """One block's or signal's rows, in the order of its sources."""
        board = self.board
        if board is None:
            return
        from sagedoa.locating.reports import reports_of
        from sagedoa.watching.board import Mark

        board.reach(span[1])
        self._show_notes(board)
        if not rows:
            board.say(result.notes)
            return
        station = found.station if self.station.route else self.station.station_of(rows[0], self.name)
        reports = [None] * len(rows) if station is None else reports_of(station, found, 0)
        for row, report in zip(rows, reports, strict=True):
            is_signal = "emitter" in row
            share = row["power"] / (result.power.sum() if is_signal else 1.0)
            mark = Mark(
                key=str(row["emitter" if is_signal else "label"]),
                time=span[1],
                angle=row["bearing" if board.setup.is_north_up else "azimuth"],
                std=row["azimuth_std"],
                level=10 * math.log10(share + 1e-300) + row.get("snr", 0.0),
                box=(row["start"], row["low"], row["high"]) if is_signal else None,
                lasted=span[1] - span[0],
            )
            cells = (" ".join(row[name]) if name == "notes" else row.get(name) for name in board.setup.columns)
            board.add(mark, cells, result.notes, report)

    def _show_notes(self, board: "Board") -> None:
        notes = self.recording._source.notes if isinstance(self.recording, Recording) else []
        new = notes[self.notes_shown :]
        self.notes_shown += len(new)
        board.say(new)

    def follow(self, waterfall: "Waterfall") -> None:
        """Pass on a scan's spectrogram as it grows."""
        board = self.board
        if board is None:
            return
        framing = waterfall.framing
        rate = framing.signal.sample_rate
        band = framing.frequencies[0] - framing.width / 2, framing.frequencies[-1] + framing.width / 2
        frames = max(round(min(_LINE * rate, (self.recording.length or math.inf) / _FEWEST_LINES) / framing.hop), 1)

        def show(first: int, power: Samples) -> None:
            self._show_notes(board)
            for offset in range(0, len(power), frames):
                part = power[offset : offset + frames]
                start = waterfall.clock((first + offset) * framing.hop) / rate
                board.add_spectrum(start, start + len(part) * framing.hop / rate, band, np.mean(part, axis=0))

        waterfall.listener = show
