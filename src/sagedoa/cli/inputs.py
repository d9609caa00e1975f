"""The options that say what to read and how to search, shared by the commands that read recordings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sagedoa._checks import MODELS, InputError, choice, finite
from sagedoa.cli import values
from sagedoa.cli.output import check_distinct, check_picture, say
from sagedoa.geometry.array import Array, traits_of
from sagedoa.io.arrays.array_file import parse_array
from sagedoa.io.files import check_writable
from sagedoa.io.recordings.read import read, read_covariance
from sagedoa.io.recordings.recording import Recording, files_of
from sagedoa.samples.sources import Covariance, require_speed, with_stated_carrier
from sagedoa.wideband.estimate import WIDEBAND_MODELS

# The groups in a command's help.
READING = "Reading"
WAVE = "The wave"
SEARCH = "Searching"
OUTPUT = "Output"


def text_option(metavar: str, text: str, group: str | None = None) -> Any:
    """An option whose value stays text, to be parsed with its unit."""
    return Option(metavar=metavar, help=text, show_default=False, rich_help_panel=group)


def flag(name: str, text: str, group: str | None = None) -> Any:
    return Option(name, help=text, rich_help_panel=group)


Json = Annotated[bool, flag("--json", "Write JSON; a line a row, where rows come one by one.", OUTPUT)]
Out = Annotated[Path | None, text_option("FILE", "Write the rows here: CSV, or as its name says.", OUTPUT)]
Plot = Annotated[Path | None, text_option("FILE", "Draw a picture: .png, .pdf or .svg.", OUTPUT)]

ARRAY_HELP = (
    "Positions, a .json or .sofa array, linear:N:SPACING, circular:N:RADIUS, rectangular:NX:NY:SPACING or "
    "ambisonic:ORDER."
)


@dataclass
class Reading:
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="A recording, its folder or its files, - for standard input, or kraken://HOST:PORT."
        ),
    ]
    array: Annotated[str | None, text_option("ARRAY", ARRAY_HELP, READING)] = None
    variable: Annotated[
        str | None, text_option("NAME", "Which array of a file, SigMF recording or seismic channel.", READING)
    ] = None
    channels: Annotated[str | None, text_option("LIST", "Pick and reorder channels, from 0: 0,2,4-7.", READING)] = None
    conjugate: Annotated[bool, flag("--conjugate", "I and Q are swapped.", READING)] = False
    time: Annotated[
        str | None, text_option("START:END", "In seconds, or START/END in UTC; either may be left out.", READING)
    ] = None
    sample_rate: Annotated[str | None, text_option("HERTZ", "Where the file does not state it.", READING)] = None
    sample_type: Annotated[
        str | None,
        text_option("TYPE", "Raw IQ: cf32, cf64, ci16, ci8, cu8. Raw sound: s16, s24, s32, f32, u8.", READING),
    ] = None
    interleaved: Annotated[
        int | None, text_option("N", "Channels in one raw file; by default, the array's.", READING)
    ] = None
    sensor_axis: Annotated[
        int | None, text_option("AXIS", "Which axis is the sensors, if that is ambiguous.", READING)
    ] = None
    iq: Annotated[bool, flag("--iq", "Take real channels in pairs, as I and Q.", READING)] = False
    save: Annotated[
        Path | None, text_option("FILE", "Keep a live KrakenSDR's frames in this new .iqf file.", READING)
    ] = None

    def __post_init__(self) -> None:
        self._read = [*self.files, *([] if self.array is None else [Path(self.array)]), *filter(None, [self.save])]

    def open(self) -> tuple[Recording, Array]:
        recording = self.recording()
        if recording.array is None:
            raise InputError("the sensors' positions are missing; give --array, as a file or as in linear:8:0.06")
        return recording, recording.array

    def recording(self) -> Recording:
        time = None if self.time is None else values.time_range("--time", self.time)
        recording = read(
            self.files,
            None if self.array is None else parse_array(self.array),
            variable=self.variable,
            channels=self._channels(),
            conjugate=self.conjugate,
            time=time,
            sample_rate=values.optional("--sample-rate", self.sample_rate, "hertz"),
            sample_type=self.sample_type,
            interleaved=self.interleaved,
            sensor_axis=self.sensor_axis,
            iq=self.iq,
            save=self.save,
        )
        self._read += files_of(recording)
        return recording

    def open_covariance(self, snapshots: int | None) -> tuple[Covariance, Array]:
        if self.array is None or len(self.files) != 1:
            raise InputError("--covariance needs one file, and --array")
        refuse(
            "a covariance",
            time=self.time,
            save=self.save,
            iq=self.iq,
            sample_type=self.sample_type,
            interleaved=self.interleaved,
        )
        matrix, array = read_covariance(
            self.files[0], parse_array(self.array), self.variable, self._channels(), self.conjugate
        )
        return Covariance(matrix, snapshots), array

    @property
    def name(self) -> str:
        """The recording's, by which annotations refer to it."""
        first = self.files[0]
        return first.resolve().name if first.is_dir() else first.stem

    def output(self, path: Path) -> Path:
        return check_writable(path, self._read)

    def check_outputs(self, out: Path | None, plot: Path | None, route: Path | None = None) -> None:
        """Refuse them now if they could not be written once the work is done."""
        self._read += [route] if route else []
        if plot is not None:
            check_picture(self.output(plot))
        check_distinct(out and self.output(out), plot)

    def _channels(self) -> list[int] | None:
        return None if self.channels is None else values.channel_list(self.channels)


@dataclass
class Inputs(Reading):
    wavelength: Annotated[str | None, text_option("LENGTH", "In metres, or as 12.5cm.", WAVE)] = None
    frequency: Annotated[str | None, text_option("HERTZ", "The carrier, as 2.44GHz; by default, the file's.", WAVE)] = (
        None
    )
    speed: Annotated[
        str | None, text_option("M/S", "By default that of light, or 343 for sound. LOW:HIGH fits it.", WAVE)
    ] = None

    def carrier(self, data: Recording | Covariance) -> dict[str, Any]:
        """`wavelength`, `frequency` and `speed` for the estimators."""
        wavelength = values.optional("--wavelength", self.wavelength, "metres")
        frequency = values.optional("--frequency", self.frequency, "hertz")
        return with_stated_carrier(data, wavelength, frequency, values.speed(self.speed))

    def spectral(self, recording: Recording, band: str | None) -> dict[str, Any]:
        """The arguments that say how samples become spectra."""
        if recording.sample_rate is None:
            raise InputError("spectra need the sample rate, which the file does not state; give --sample-rate")
        require_speed(recording, self.speed)
        carrier = self.carrier(recording)
        edges = None if band is None else values.span("--band", band, "hertz")
        return {
            "sample_rate": recording.sample_rate,
            "band": edges,
            "speed": carrier["speed"],
            "frequency": carrier["frequency"],
        }


@dataclass
class AtOneSpeed(Inputs):
    speed: Annotated[str | None, text_option("M/S", "By default that of light, or 343 for sound.", WAVE)] = None


@dataclass
class Bearings:
    """The directions to search, and how the array stands."""

    azimuth: Annotated[str | None, text_option("LOW:HIGH", "A sector or one held value, in degrees.", SEARCH)] = None
    elevation: Annotated[str | None, text_option("LOW:HIGH", "A sector or one held value, in degrees.", SEARCH)] = None
    heading: Annotated[float | None, text_option("DEGREES", "The compass bearing of the array's +x axis.", OUTPUT)] = (
        None
    )
    station: Annotated[
        str | None, text_option("LAT,LON", "Add the array's place to each row, for locate; or as 10m,20m.", OUTPUT)
    ] = None

    def __post_init__(self) -> None:
        if self.heading is not None:
            finite("--heading", self.heading)

    def heading_of(self, array: Array) -> float | None:
        stated = traits_of(array).heading
        if stated is not None and self.heading not in (None, stated):
            say(f"--heading {self.heading:g} replaces the heading of {stated:g}° that the positions or the file state.")
        return stated if self.heading is None else self.heading

    def limits(self) -> dict[str, Any]:
        return {
            "azimuth": values.sector("--azimuth", self.azimuth),
            "elevation": values.sector("--elevation", self.elevation),
        }


@dataclass
class Region(Bearings):
    distance: Annotated[str | None, text_option("LOW:HIGH", "Fit distances in this range, in metres.", SEARCH)] = None

    def distances(self) -> dict[str, Any]:
        return {"distance": None if self.distance is None else values.open_span("--distance", self.distance, "metres")}


@dataclass
class Search(Region):
    sources: Annotated[str, text_option("N", "How many there are; by default they are counted.", SEARCH)] = "auto"
    model: Annotated[
        str | None, text_option("NAME", "deterministic or stochastic; wideband, sparse or joint.", SEARCH)
    ] = None
    noise: Annotated[
        str | None, text_option("KIND", "uniform, or nonuniform for a variance at each sensor.", SEARCH)
    ] = None
    band: Annotated[
        str | None, text_option("LOW:HIGH", "Use only these frequencies, in hertz, as a wideband signal.", SEARCH)
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model is not None and choice("--model", self.model, ["auto", *MODELS, *WIDEBAND_MODELS]) == "auto":
            self.model = None

    def is_wideband(self, recording: Recording) -> bool:
        return self.band is not None or self.model in WIDEBAND_MODELS or recording._is_sound

    def fitting(self) -> dict[str, Any]:
        return given(sources=values.source_count(self.sources), model=self.model, **self.distances())

    def wideband(self, inputs: Inputs, recording: Recording) -> dict[str, Any]:
        refuse("wideband data, whose frequencies --band chooses", wavelength=inputs.wavelength, noise=self.noise)
        return inputs.spectral(recording, self.band)


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def refuse(subject: str, **options: Any) -> None:
    """Raise if any of these options was given, since one that would be ignored is a mistake."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not apply to {subject}; leave it out")
