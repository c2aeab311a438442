"""``somchip calibrate``."""

from somchip.api.outputs import check_file_and_figure, save_figure
from somchip.calibration.instance import working_biases
from somchip.formats.catalog import BoardLike
from somchip.formats.files import PathLike
from somchip.formats.profile_file import save_profile
from somchip.formats.settings import Settings
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.pipeline.profiles import tested
from somchip.pipeline.spec import SpecLike
from somchip.tasks import Request


def calibrate(
    spec: SpecLike = "ring",
    *,
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> Profile:
    """Measure every chip of one instance from spikes alone, and test the result.

    Args:
        spec: Whose biases the result is tested under. The estimates do not depend on it.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's.
        backend: What runs the measurements.
        chip: The fabricated instance.
        settings: Dotted keys of the spec or the board.
        out: The profile file to write, if any. A figure goes beside it.
        progress: Called with a task's name, how much is done, and how much there is.
    """
    check_file_and_figure(out, spec, board)
    task, target = Request(spec, board, settings).describe()
    profile = tested(target, backend, chip, working_biases(task.network()), progress, target.chips)
    if out is not None:
        progress("Drawing", 0, 1)
        from somchip.report.calibration_figure import draw_profile

        figure = draw_profile(profile)
        save_profile(profile, out)
        save_figure(figure, beside=out)
    return profile
