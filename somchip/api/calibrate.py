"""The functions that measure an instance and copy it: `calibrate`, `write_protocol` and `twin`.

`write_protocol` writes calibration's stimuli as files, for a lab without a driver. `twin` turns a
profile into a board whose instance 0 has the measured circuits.

An *instance* is one fabricated board. Its *profile* is the measured mismatch of its circuits.
"""

from pathlib import Path
from typing import Any, cast

from somchip.api.output_files import check_file, check_file_and_figure, save_figure
from somchip.calibration.measure import working_biases
from somchip.calibration.protocol_folder import board_of, save_protocol
from somchip.calibration.recordings import fit_recordings
from somchip.calibration.twin import make_twin
from somchip.hwmodel.board import MISMATCH_SOURCES, Board, Measured
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, aligned, counted
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.io.catalog import DEFAULT_BOARD, BoardLike, load_board
from somchip.io.device_files import save_profile
from somchip.io.documents import MAX_CHARACTERS, Settings, to_yaml
from somchip.io.files import PathLike, replacing
from somchip.mapping.network import Network
from somchip.pipeline.profiles import ProfileLike, given_profile, measure_and_test
from somchip.pipeline.task import SpecLike
from somchip.tasks.request import Request


def calibrate(
    spec: SpecLike | Network = "ring",
    *,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    settings: Settings | None = None,
    recordings: PathLike | None = None,
    layout: str | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Profile:
    """Measure every chip of one instance from spikes alone, and test the result.

    Args:
        spec: A spec, a network or a graph, whose biases the result is tested under. The estimates
            do not depend on it.
        board: A bundled name, a YAML file or a `Board`. By default, that of the protocol which
            lies with the recordings, the spec's, or the smallest that a network fits.
        backend: What runs the measurements.
        chip: The fabricated instance. For recordings, the number to know it by.
        settings: Dotted keys of the spec or the board.
        recordings: A folder of what the steps of `write_protocol` gave. Nothing is run then, so
            the result is not tested.
        layout: For recordings without a header, the width of their addresses and the unit of
            their time stamps, such as ``16bit,0.2us``.
        out: The profile file to write, if any. A figure goes beside it.
        progress: Called with the name of the current stage, the amount done, and the total.
    """
    check_file_and_figure(out, spec, board)
    if recordings is None:
        if layout is not None:
            raise SomchipError("--layout describes --recordings. Give that too.")
        request = Request(spec, board, settings)
        task, target = request.resolve() if request.is_own else request.describe()
        working = working_biases(task.network())
        profile = measure_and_test(target, backend, chip, working, progress, target.chips)
    else:
        if backend != "emulator":
            raise SomchipError("--recordings and --backend contradict each other. Give one.")
        check_seed("chip", chip)
        target = Request(spec, board or board_of(Path(recordings)), settings).describe()[1]
        profile = fit_recordings(Path(recordings), target, chip, layout, progress)
    if out is not None:
        progress("Drawing", 0, 1)
        from somchip.report.hardware_figures import draw_profile

        figure = draw_profile(profile)
        save_profile(profile, out)
        save_figure(figure, beside=out)
    return profile


def write_protocol(
    folder: PathLike, *, board: BoardLike = DEFAULT_BOARD, settings: Settings | None = None
) -> dict[str, float]:
    """Write the biases, mapper tables and stimuli that measure a board, with instructions.

    Args:
        folder: Where to. Recordings that it holds are left alone.
        board: A bundled name, a YAML file or a `Board`.
        settings: Dotted keys of the board.

    Returns:
        The name of each step, and the seconds that it lasts.
    """
    return save_protocol(load_board(board, settings), Path(folder))


_ABOUT = """\
A twin. Instance 0 has the circuits under 'measured', and nominal ones where none were.
Other instances are drawn with the spreads under 'mismatch'. Errors are standard errors."""


def twin(profile: ProfileLike, *, out: PathLike | None = None) -> Board:
    """Return a board whose instance 0 is the measured one, and whose others have the same spreads.

    Args:
        profile: A `Profile`, its file, or a run folder.
        out: The board file to write, if any. The board takes its name from it.
    """
    check_file(out, profile)
    measured = cast(Profile, given_profile(profile))
    name = None if out is None else Path(out).stem
    if name in (None, measured.board.name):
        name = f"{measured.board.name}-twin"
    board = make_twin(measured, str(name))
    comment = "".join(f"# {line}\n" for line in f"{_ABOUT}\n\n{describe(board)}".splitlines())
    text = comment.replace("# \n", "#\n") + to_yaml(board)
    if len(text) > MAX_CHARACTERS:
        most = measured.chips * MAX_CHARACTERS // len(text)
        raise SomchipError(
            f"a twin of {counted(measured.chips, 'chip')} takes {len(text):,} characters; a board "
            f"file holds {MAX_CHARACTERS:,}. Calibrate fewer, with --set chips={most}."
        )
    if out is not None:
        with replacing(Path(out)) as scratch:
            scratch.write_text(text, encoding="utf-8")
    return board


def summary(board: Board) -> dict[str, Any]:
    """Return what ``somchip twin --json`` prints: the spreads that were measured or assumed."""
    measured, spread = cast(Measured, board.measured), board.mismatch.spread
    return {
        "board": board.name,
        "of": {"board": measured.board, "chip": measured.chip},
        "chips": len(measured.threshold.values) // board.layout.neurons,
        "measured": {
            source: {
                "spread": getattr(board.mismatch, "injection" if source == "leak" else source),
                "spread_error": each.spread_error,
                "mean": round(float(each.values[each.values > 0].mean()), 4),
                "circuits": int((each.values > 0).sum()),
                "error": each.error,
            }
            for source, each in measured.sources.items()
        },
        "assumed": {
            **{
                source: spread(source)
                for source in MISMATCH_SOURCES
                if source not in (*measured.sources, "chip", "outliers")
                and (source != "drift" or board.plasticity.binary)
                and (source not in ("injection", "comparator", "window") or spread(source))
            },
            "hard wires": board.mismatch.weight,
        },
        "dead_share": board.dead.share,
        "chip_spread": board.mismatch.chip,
        "outlier_share": board.mismatch.outliers,
        "noise": board.conditions.noise,
    }


def describe(board: Board) -> str:
    """Return a twin's measured and assumed spreads as a text table."""
    found = summary(board)
    rows = [("source", "spread", "circuits measured", "their mean", "error of each")]
    for source, each in found["measured"].items():
        spread = f"{each['spread']:.1%} +/- {each['spread_error']:.1%}"
        error = "unknown" if each["error"] is None else f"{each['error']:.2%}"
        rows.append((source, spread, f"{each['circuits']:,}", f"{each['mean']:.3f}", error))
    rows += [(name, f"{cv:.1%} assumed", "none", "", "") for name, cv in found["assumed"].items()]
    return aligned(rows)
