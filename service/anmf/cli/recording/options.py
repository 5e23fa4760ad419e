"""The options of every command that takes a recording. Free of NumPy, for a quick start."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from anmf.cli.common.option_groups import old_spelling, options_in
from anmf.recordings.options import DecimalMark, RawType, TiBoard

most_needed = options_in(None)
_reading, _capture = options_in("Reading the file"), options_in("Raw captures")
_geometry = options_in("Geometry, where the file does not give it")
_steering, _detector = options_in("Steering bank"), options_in("Detector")

RecordingFile = Annotated[
    Path,
    typer.Argument(help="NumPy, MAT, HDF5, netCDF, SigMF, WAV, text, raw I/Q or a raw capture."),
]


@dataclass(frozen=True)
class CaptureOptions:
    """Those that a live stream takes too."""

    ti_config: Annotated[
        Path | None, most_needed("A TI radar's .cfg or .mmwave.json file.", metavar="FILE")
    ] = None
    ti_board: Annotated[
        TiBoard | None,
        _capture(
            f"{', '.join(TiBoard)}. Default: what the configuration shows.",
            case_sensitive=False,
            metavar="NAME",
        ),
    ] = None
    ti_lanes: Annotated[
        int | None, _capture("2 or 4. Default: what the samples and the .cfg show.")
    ] = None
    ti_sample_swap: Annotated[
        bool | None, _capture("Whether Q comes before I. Default: as the .cfg says.")
    ] = None
    taper: Annotated[
        str | None,
        _capture(
            "hann, blackman, kaiser:8, none, ... Default: hann, or none with --pulse.",
            metavar="NAME",
        ),
    ] = None
    range_fft: Annotated[
        int | None, _capture("Pad the range FFT to this size.", min=2, max=1 << 20)
    ] = None
    mend: Annotated[
        bool, _capture("Mend interference, lost packets and I/Q imbalance before a range FFT.")
    ] = True

    range_start: Annotated[float | None, _geometry("The range of cell 0, in metres.")] = None
    range_step: Annotated[float | None, _geometry("From one cell to the next, in metres.")] = None
    wavelength: Annotated[float | None, _geometry("In metres.")] = None
    prf: Annotated[float | None, _geometry("Pulses a second at one element.")] = None
    positive_doppler: Annotated[
        str | None, _geometry("closing or receding. Default: receding after a range FFT.")
    ] = None
    element_spacing: Annotated[float | None, _geometry("In wavelengths. Default: 0.5.")] = None
    transmitters: Annotated[
        int | None, _geometry("Equal groups of elements whose transmitters take turns.")
    ] = None
    frame_interval: Annotated[float | None, _geometry("Seconds from one frame to the next.")] = None
    geometry: Annotated[
        Path | None,
        _geometry(
            "A geometry's fields as JSON, such as element_positions or what calibrate writes.",
            metavar="FILE",
        ),
    ] = None


@dataclass(frozen=True)
class ReadingOptions(CaptureOptions):
    variable: Annotated[
        str | None,
        most_needed("The array, dataset, column or member with the samples.", metavar="NAME"),
    ] = None
    iq: Annotated[
        str | None, _reading("Two real arrays or text columns.", metavar="I_NAME,Q_NAME")
    ] = None
    axes: Annotated[
        str | None,
        most_needed(
            "Each axis in order: frame, cell, sample, pulse, element, iq, or an index to pick. "
            "cell=100:200 takes a part.",
            metavar="A,B,...",
        ),
    ] = None
    reshape: Annotated[
        str | None, _reading("Split axes first, row-major; one may be -1.", metavar="N,N,...")
    ] = None
    frame_pulses: Annotated[
        int | None, most_needed("Cut the pulse axis into frames of this many pulses.", min=1)
    ] = None
    block: Annotated[int | None, old_spelling(min=1)] = None
    remove_dc: Annotated[bool, _reading("Subtract each cell's mean over time.", "--remove-dc")] = (
        False
    )
    raw: Annotated[
        RawType | None,
        _reading(
            f"The type of interleaved I and Q: {', '.join(RawType)}.",
            case_sensitive=False,
            metavar="TYPE",
        ),
    ] = None
    header_bytes: Annotated[int, _reading("Bytes before the first raw sample.", min=0)] = 0
    decimal: Annotated[
        DecimalMark | None, _reading("The decimal mark of text, if in doubt.", case_sensitive=False)
    ] = None
    pulse: Annotated[
        str | None,
        _capture(
            "Compress the sample axis with this pulse, in place of a range FFT: a file of its "
            "samples, or lfm:LENGTH,BANDWIDTH in samples and as a share of the sample rate.",
            metavar="FILE|lfm:N,B",
        ),
    ] = None


@dataclass(frozen=True)
class SteeringOptions:
    doppler_bins: Annotated[
        int | None, _steering("Evenly spaced Dopplers. Default: one a pulse.", min=1, max=1024)
    ] = None
    doppler: Annotated[
        str | None, _steering("Cycles a pulse: A,B,C or FIRST:LAST:COUNT.", metavar="LIST")
    ] = None
    angles: Annotated[
        str | None, _steering("Degrees, for a half-wavelength line array.", metavar="LIST")
    ] = None
    spatial: Annotated[
        str | None, _steering("Cycles an element. Default: one bin an element.", metavar="LIST")
    ] = None
    space_time: Annotated[
        bool | None,
        _steering(
            "Test elements × pulses as one long snapshot, or as an array.",
            "--space-time/--beams",
        ),
    ] = None
    elements: Annotated[bool, old_spelling("--elements")] = False


@dataclass(frozen=True)
class DetectorOptions:
    """None leaves a value to the preset, or else to the channel's default."""

    preset: Annotated[
        str | None,
        most_needed("recommended, for real data, or none. Default: recommended for raw captures."),
    ] = None
    estimator: Annotated[
        str | None, _detector("rte, rscm or ar. Default: the preset's, or else rte.")
    ] = None
    pfa: Annotated[float, most_needed("Wanted false-alarm probability of one test.")] = 1e-4
    window: Annotated[
        int | None, _detector("Snapshots kept a cell. Default: --neighbours, or 2 × dimension.")
    ] = None
    min_snapshots: Annotated[int | None, _detector("Test a cell from this count on.")] = None
    neighbours: Annotated[
        int | None, most_needed("Train on this many nearby cells; 0 trains on a cell's own past.")
    ] = None
    guard: Annotated[int | None, _detector("Cells on each side that never train a cell.")] = None
    stride: Annotated[int | None, _detector("The spacing of training rows. Default: measured.")] = (
        None
    )
    training_block: Annotated[int | None, _detector("Adjacent cells that share one fit.")] = None
    threshold_rule: Annotated[str | None, _detector("calibrated or asymptotic.")] = None
    rho: Annotated[float | None, _detector("Fix the regularisation. Default: designed.")] = None
    search: Annotated[bool | None, _detector("Search each bin for its peak. Default: on.")] = None
    doppler_notch: Annotated[
        str | None,
        most_needed(
            "Report nothing within this many cycles a pulse of zero Doppler, or none.",
            metavar="CYCLES",
        ),
    ] = None
    first_cell: Annotated[int | None, _detector("The first cell to test.", min=0)] = None
    last_cell: Annotated[int | None, _detector("The last cell to test.", min=0)] = None
    tested_cells: Annotated[str | None, old_spelling()] = None
    feedback: Annotated[bool | None, _detector("Steer the threshold by the observed rate.")] = None
    merge_peaks: Annotated[
        bool | None, _detector("Report adjacent crossings as one detection.")
    ] = None
    exclude_detections: Annotated[bool | None, _detector("Keep detected rows out of training.")] = (
        None
    )


@dataclass(frozen=True)
class StreamOptions(DetectorOptions):
    """For a command that sends a recording's frames in their order."""

    integration_frames: Annotated[
        int | None, _detector("Also find lasting targets, with a memory of this many frames.")
    ] = None
