"""``somchip calibrate``."""

from pathlib import Path

from somchip.api.outputs import check_file_and_figure, save_figure
from somchip.calibration.instance import working_biases
from somchip.calibration.protocol_folder import board_of, save_protocol
from somchip.calibration.recordings import fit_recordings
from somchip.formats.catalog import DEFAULT_BOARD, BoardLike, load_board
from somchip.formats.files import PathLike
from somchip.formats.profile_file import save_profile
from somchip.formats.settings import Settings
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.mapping.network import Network
from somchip.pipeline.profiles import tested
from somchip.pipeline.spec import SpecLike
from somchip.tasks import Request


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
        profile = tested(target, backend, chip, working, progress, target.chips)
    else:
        if backend != "emulator":
            raise SomchipError("--recordings and --backend contradict each other. Give one.")
        check_seed("chip", chip)
        target = Request(spec, board or board_of(Path(recordings)), settings).describe()[1]
        profile = fit_recordings(Path(recordings), target, chip, layout, progress)
    if out is not None:
        progress("Drawing", 0, 1)
        from somchip.report.calibration_figure import draw_profile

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
