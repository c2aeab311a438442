"""`compile` fits a network onto a board.

The helpers after it prepare a user's network for `run`, `evaluate` and `export`.

The result is a *deployment*: the settings and routing table that a board is sent. A *profile* is
one board's measured mismatch, and a `Trial` is a network, with its data, on one such board.
"""

from dataclasses import replace

from somchip.api.output_files import check_file_and_figure, save_figure
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress
from somchip.importers.nir.graph import NirGraph
from somchip.io.catalog import BoardLike, naming_a_larger_board
from somchip.io.device_files import save_deployment
from somchip.io.documents import Settings
from somchip.io.files import PathLike
from somchip.mapping.compiler import Compilation
from somchip.mapping.network import Network
from somchip.pipeline.profiles import ProfileLike, as_profile, given_profile
from somchip.pipeline.running import plan_trial
from somchip.pipeline.task import ShapeLike, SpecLike
from somchip.pipeline.trial import Trial
from somchip.tasks.request import Request


def compile(
    source: Network | SpecLike | NirGraph,
    *,
    board: BoardLike | None = None,
    seed: int = 0,
    shape: ShapeLike | None = None,
    profile: ProfileLike | None = None,
    chip: int | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
) -> Compilation:
    """Fit a network, a NIR graph or a spec's untrained map onto a board.

    Args:
        source: A `Network`, a `Spec`, a bundled spec's name, a YAML file of either, a ``.nir``
            file or a `nir.NIRGraph`.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's, the profile's, or
            ``chip128``.
        seed: Decides random connections and first plastic states.
        shape: For a spec, another grid.
        profile: A `Profile` or its file, to fit the network to that instance.
        chip: The instance that the profile must be of.
        settings: Dotted keys of the source or the board. A graph's keys are ``dt``,
            ``framework``, ``stepping``, ``stretch``, ``levels``, ``taus`` and ``readout``.
        out: The deployment file to write, if any. A picture of the placement goes beside it.
    """
    check_file_and_figure(out, source, board, profile)
    if chip is not None and profile is None:
        warn(
            f"without --profile, --chip {chip} changes nothing: the deployment is the same for "
            f"every instance. 'somchip calibrate --chip {chip}' writes a profile."
        )
    measured = given_profile(profile)
    request = Request(source, board, settings, shape=shape, profile=measured)
    with naming_a_larger_board():
        task, target = request.describe()
        compilation = task.compile(target, seed, as_profile(measured, target, chip), audited=True)
    task.report(compilation)
    if out is not None:
        from somchip.report.hardware_figures import draw_placement

        populations = task.network().populations
        grids = {name: each.shape for name, each in populations.items() if each.shape}
        figure = draw_placement(compilation.deployment, grids)
        save_deployment(compilation.deployment, out)
        save_figure(figure, beside=out)
    return compilation


def network_trial(
    request: Request,
    backend: str,
    chip: int | None,
    seed: int,
    calibrate: bool,
    profile: ProfileLike | None,
) -> Trial:
    """Return the trial of a user's network or graph. The instance is by default the profile's."""
    if not request.is_own:
        raise SomchipError(
            "this is the spec of a map, and a network or a graph is needed. Train it with "
            "'somchip train', or run what 'somchip compile' makes of it."
        )
    measured = given_profile(profile)
    with naming_a_larger_board():
        task, board = replace(request, profile=measured).resolve()
    measured = as_profile(measured, board, chip)
    chip = chip if chip is not None else measured.chip if measured else 0
    return Trial(task, board, backend, chip, seed, calibrate, measured)


def deploy(trial: Trial, progress: Progress) -> tuple[Deployment, Profile | None]:
    """Calibrate the trial's instance and compile for it. Return the deployment and the profile."""
    plan = plan_trial(trial, progress)
    trial.task.report(plan.compilation)
    return plan.compilation.deployment, plan.profile
