"""`anmf evaluate`: false alarms and detection, on a recording or on simulated clutter."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar, cast

import typer

from anmf.cli.common.option_groups import with_option_groups
from anmf.cli.recording.options import (
    DetectorOptions,
    ReadingOptions,
    RecordingFile,
    SteeringOptions,
)
from anmf.errors import InvalidInputError

if TYPE_CHECKING:
    from anmf.evaluation.measures.experiment import Sampling
    from anmf.evaluation.output.report import Report
    from anmf.model.options import Estimator

app = typer.Typer()

Value = TypeVar("Value")

_FOLDER = Path("anmf-evaluation")
_TOUR_EFFORT = 0.25
_DIMENSION, _PFA = 16, 1e-4
_LARGEST_DIMENSION = 1024
_RATES = (1e-12, 0.5)

_CLUTTER_HELP = (
    "white; toeplitz (correlation, doppler); spectrum (width, doppler, cnr_db); jammers (jnr_db); "
    "ridge, ar2, two-peaks, power-law or wideband (cnr_db); or a .npy covariance. "
    "Give settings as jammers:jnr_db=60, with commas between."
)
_TEXTURE_HELP = "gaussian, k:SHAPE or t:DEGREES."
_STEERING_HELP = "on, near or far (from the clutter), a normalised Doppler, or a .npy vector."
_RESPONSE_HELP = (
    "What correlates the training cells: none, TAPER, TAPER:PADDING or matched:OVERSAMPLING."
)
_REPEAT = " May be repeated."

Out = Annotated[Path, typer.Option(help="Folder for the CSV files and pictures.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")]
Effort = Annotated[
    float, typer.Option(help="Multiplies the number of simulated windows; 4 halves the intervals.")
]
Dimension = Annotated[
    int, typer.Option(min=2, max=_LARGEST_DIMENSION, help="N, the length of a snapshot.")
]
Windows = Annotated[
    list[int] | None, typer.Option(min=2, help="n, the snapshots in a window." + _REPEAT)
]
Clutters = Annotated[list[str] | None, typer.Option(help=_CLUTTER_HELP + _REPEAT)]
Steerings = Annotated[list[str] | None, typer.Option(help=_STEERING_HELP + _REPEAT)]
Response = Annotated[str, typer.Option(help=_RESPONSE_HELP)]
EstimatorName = Annotated[Literal["rte", "rscm", "ar"], typer.Option(help="The estimator.")]
Estimators = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="rte, rscm or ar." + _REPEAT)
]
Pd = Annotated[float, typer.Option(help="The detection probability to reach.")]


def _start(out: Path, seed: int, effort: float) -> tuple["Report", "Sampling"]:
    from anmf.evaluation.measures.experiment import Sampling
    from anmf.evaluation.output.report import Report

    return Report(out), Sampling(seed, effort)


def _distinct(given: Sequence[Value] | None, default: Sequence[Value] = ()) -> list[Value]:
    return list(dict.fromkeys(given or default))


def _estimators(given: list[str] | None, default: Sequence["Estimator"]) -> list["Estimator"]:
    from anmf.model.options import check_estimator

    names = _distinct([name.strip().lower() for name in given or ()], default)
    for name in names:
        check_estimator(name)
    return cast(list["Estimator"], names)


def _rate(pfa: float) -> float:
    low, high = _RATES
    if not low <= pfa <= high:
        raise InvalidInputError("bad_pfa", f"--pfa must be from {low:g} to {high:g}, not {pfa:g}")
    return pfa


@app.callback(invoke_without_command=True)
def evaluate(
    context: typer.Context, out: Out = _FOLDER, seed: Seed = 0, effort: Effort = _TOUR_EFFORT
) -> None:
    """Measure false alarms and detection, on your recording or on simulated clutter.

    With no subcommand: a quick run of paper, false-alarms, compare and size.
    """
    if context.invoked_subcommand is not None:
        if (out, seed, effort) != (_FOLDER, 0, _TOUR_EFFORT):
            context.fail(f"Put the options after '{context.invoked_subcommand}'.")
        return
    paper(out=out, seed=seed, effort=effort)
    false_alarms(dimension=[_DIMENSION], window=[16, 32], out=out, seed=seed, effort=effort)
    compare(out=out, seed=seed, effort=effort)
    size(out=out, seed=seed, effort=effort)


@app.command()
@with_option_groups
def recording(
    file: RecordingFile,
    detector: DetectorOptions,
    reading: ReadingOptions,
    steering: SteeringOptions,
    levels: Annotated[
        str | None,
        typer.Option(
            help="The added targets' range, in dB over the mean power of a sample.",
            metavar="LOW:HIGH",
            show_default="-30:20, or lower where the noise is",
        ),
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option(
            help="Traits of the added targets, with commas between: lasting, fluctuating, long, "
            "spread or in-clutter.",
            metavar="TRAITS",
            show_default="steady points that last one frame",
        ),
    ] = None,
    target_cells: Annotated[
        list[str] | None,
        typer.Option(
            help="A cell, or cells A to B − 1, known to hold a real target. Its crossings count "
            "as detections." + _REPEAT,
            metavar="A[:B]",
        ),
    ] = None,
    stretches: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Play a long recording of a few cells as this many stretches side by side. "
            "1 plays it as replay does, which is slow.",
            show_default="up to 32",
        ),
    ] = None,
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Annotated[
        float, typer.Option(help="Multiplies the number of added targets, and the time.")
    ] = 1.0,
) -> None:
    """Add targets to your recording, and compare with FFT CFAR at equal false alarms.

    The options are those of replay, but the preset is recommended unless it is given.
    Without --estimator each estimator is tried, and without --neighbours each kind of training.
    """
    from anmf.cli.evaluate.recording import evaluate_recording

    report, sampling = _start(out, seed, effort)
    evaluate_recording(
        report,
        sampling,
        file,
        reading,
        steering,
        detector,
        levels=levels,
        traits=targets or [],
        target_cells=target_cells or [],
        stretches=stretches,
    )


@app.command()
def paper(
    reference: Annotated[
        Path | None,
        typer.Option(help="Published points to compare with: a CSV laid out like paper.csv."),
    ] = None,
    angle: Annotated[
        float, typer.Option(help="Steering angle in degrees. The paper says 20; its curves fit 63.")
    ] = 63.0,
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """Reproduce the four figures of the paper, with its rivals and theory."""
    if not -90 <= angle <= 90:
        raise InvalidInputError("bad_angle", f"--angle must be from -90 to 90, not {angle:g}")
    from anmf.evaluation import runs

    runs.run_paper(*_start(out, seed, effort), reference, angle)


@app.command()
def false_alarms(
    dimension: Annotated[
        list[int] | None,
        typer.Option(min=2, max=_LARGEST_DIMENSION, help="N, the length of a snapshot." + _REPEAT),
    ] = None,
    window: Windows = None,
    pfa: Annotated[list[float] | None, typer.Option(help="A wanted rate." + _REPEAT)] = None,
    clutter: Clutters = None,
    texture: Annotated[str | None, typer.Option(help=_TEXTURE_HELP)] = None,
    steering: Steerings = None,
    estimator: Annotated[
        Literal["rte", "rscm", "ar"] | None,
        typer.Option(help="Only this one.", show_default="rte and rscm"),
    ] = None,
    rho: Annotated[float | None, typer.Option(help="A fixed ρ in place of the design.")] = None,
    range_response: Response = "hann",
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """Achieved over wanted false-alarm rate, under both threshold rules.

    Each option replaces one axis of the standard table.
    """
    from anmf.evaluation import runs
    from anmf.evaluation.simulation.clutter import Texture
    from anmf.evaluation.studies import false_alarms as study

    cases = study.table_cases(
        _distinct(dimension, study.DIMENSIONS),
        windows=_distinct(window),
        clutters=_distinct(clutter),
        estimators=[estimator] if estimator else study.USUAL_ESTIMATORS,
        directions=_distinct(steering),
        texture=None if texture is None else Texture.parse(texture),
        rho=rho,
        response=range_response,
    )
    rates = [_rate(rate) for rate in _distinct(pfa, study.RATES)]
    runs.run_false_alarms(*_start(out, seed, effort), cases, rates)


@app.command()
def correlated(
    range_response: Annotated[
        list[str] | None,
        typer.Option(
            help=f"{_RESPONSE_HELP} Or blocks:OVERLAP, for frames that share pulses.{_REPEAT}"
        ),
    ] = None,
    estimator: EstimatorName = "rte",
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """False alarms and detection when range cells or successive frames are correlated."""
    from anmf.evaluation import runs
    from anmf.evaluation.studies import correlated as study

    cases = study.cases(_distinct(range_response, study.RESPONSES), estimator)
    runs.run_correlated(*_start(out, seed, effort), cases)


@app.command()
def limits(
    estimator: Estimators = None, out: Out = _FOLDER, seed: Seed = 0, effort: Effort = 1.0
) -> None:
    """Where the calibrated rule stops holding: short windows, spiky clutter, a fixed ρ.

    Without --estimator it tries rte and rscm.
    """
    from anmf.evaluation import runs
    from anmf.evaluation.studies.false_alarms import USUAL_ESTIMATORS

    runs.run_limits(*_start(out, seed, effort), _estimators(estimator, USUAL_ESTIMATORS))


@app.command()
def checks(out: Out = _FOLDER, seed: Seed = 0, effort: Effort = 1.0) -> None:
    """Check the exact formula, p-values and predicted detection by plain counting."""
    from anmf.evaluation import runs

    runs.run_checks(*_start(out, seed, effort))


@app.command()
def compare(
    dimension: Dimension = _DIMENSION,
    window: Annotated[
        int | None, typer.Option(min=2, help="n, the snapshots in a window.", show_default="2N")
    ] = None,
    pfa: Annotated[float, typer.Option(help="The rate that every detector achieves.")] = _PFA,
    pd: Pd = 0.5,
    clutter: Clutters = None,
    texture: Annotated[list[str] | None, typer.Option(help=_TEXTURE_HELP + _REPEAT)] = None,
    steering: Steerings = None,
    estimator: Estimators = None,
    range_response: Response = "hann",
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """Compare with rival detectors, in dB, at the same achieved false-alarm rate.

    Without --estimator it tries each.
    """
    from anmf.evaluation import runs
    from anmf.evaluation.simulation.clutter import Texture
    from anmf.evaluation.studies import comparison

    cases = comparison.cases(
        dimension,
        window or 2 * dimension,
        clutters=_distinct(clutter),
        textures=_distinct([Texture.parse(text) for text in texture or ()], comparison.TEXTURES),
        directions=_distinct(steering),
        response=range_response,
        estimators=_estimators(estimator, comparison.OURS),
    )
    runs.run_comparison(*_start(out, seed, effort), cases, pfa=_rate(pfa), pd=pd)


@app.command()
def frames(
    dimension: Annotated[
        int, typer.Option(min=2, max=512, help="N, the pulses of a frame.")
    ] = _DIMENSION,
    pfa: Annotated[float, typer.Option(help="The wanted false-alarm probability.")] = 1e-3,
    clutter: Annotated[str, typer.Option(help=_CLUTTER_HELP)] = "spectrum",
    texture: Annotated[str, typer.Option(help=_TEXTURE_HELP)] = "k:0.5",
    range_response: Response = "hann",
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """As recording, on simulated frames: correlated cells, and targets at random Dopplers."""
    from anmf.evaluation import runs
    from anmf.evaluation.measures.experiment import Setting
    from anmf.evaluation.simulation.clutter import Texture

    setting = Setting(dimension, 2 * dimension, clutter, Texture.parse(texture), range_response)
    runs.run_frames(*_start(out, seed, effort), setting, _rate(pfa))


@app.command()
def size(
    dimension: Dimension = _DIMENSION,
    window: Windows = None,
    pfa: Annotated[float, typer.Option(help="The wanted false-alarm probability.")] = _PFA,
    pd: Pd = 0.9,
    clutter: Annotated[str, typer.Option(help=_CLUTTER_HELP)] = "spectrum",
    texture: Annotated[str, typer.Option(help=_TEXTURE_HELP)] = "gaussian",
    steering: Annotated[str, typer.Option(help=_STEERING_HELP)] = "far",
    estimator: EstimatorName = "rte",
    threshold_rule: Annotated[
        Literal["calibrated", "asymptotic"], typer.Option(help="The threshold rule.")
    ] = "calibrated",
    target: Annotated[
        Literal["steady", "swerling1"], typer.Option(help="How the target's amplitude behaves.")
    ] = "steady",
    range_response: Response = "hann",
    search: Annotated[
        bool,
        typer.Option(help="The target falls anywhere in its Doppler bin, and is searched for."),
    ] = True,
    out: Out = _FOLDER,
    seed: Seed = 0,
    effort: Effort = 1.0,
) -> None:
    """Detection probability against signal-to-clutter ratio, to choose a window.

    The windows are N, 2N, 4N and 8N unless --window is given.
    """
    from anmf.evaluation import runs
    from anmf.evaluation.simulation.clutter import Texture
    from anmf.evaluation.studies import sizing

    radar = sizing.Radar(
        dimension=dimension,
        clutter=clutter,
        texture=Texture.parse(texture),
        direction=steering,
        estimator=estimator,
        rule=threshold_rule,
        pfa=_rate(pfa),
        fluctuating=target == "swerling1",
        response=range_response,
        search=search and not steering.endswith(".npy"),
    )
    windows = _distinct(window, [dimension * times for times in (1, 2, 4, 8)])
    runs.run_sizing(*_start(out, seed, effort), radar, windows, pd)
