"""``somchip train hierarchy``."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from somchip.api.calibrating import ProfileLike, cached_profile, given_profile
from somchip.api.options import ShapeLike, naming_a_larger_board
from somchip.formats import hierarchy_folder
from somchip.formats.catalog import BoardLike, Settings, record_and_board
from somchip.formats.contexts import read_context
from somchip.formats.document import Document
from somchip.formats.files import PathLike
from somchip.formats.folders import check_folder
from somchip.hierarchy.context import Context, binary_tree
from somchip.hierarchy.network import hierarchy_network, working_biases
from somchip.hierarchy.run import HierarchyRun, learn_hierarchy
from somchip.hierarchy.spec import EvenGrid, HierarchySpec
from somchip.hierarchy.training import Learner
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress, quiet
from somchip.mapping.network import Network


def train_hierarchy(
    spec: PathLike = "hierarchy",
    *,
    data: PathLike | None = None,
    label: str | None = None,
    ignore: Sequence[str] = (),
    board: BoardLike | None = None,
    backend: str = "emulator",
    chip: int = 0,
    seed: int = 0,
    steps: int | None = None,
    shape: ShapeLike | None = None,
    calibrate: bool = True,
    profile: ProfileLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
    progress: Progress = quiet,
) -> HierarchyRun:
    """Train a map of objects with binary features, and test it on their supersets.

    Arguments that are not listed here are those of `train`.

    Args:
        spec: ``hierarchy``, or a YAML file like it.
        data: A Burmeister ``.cxt`` file or a binary table. By default, the thesis's eight objects.
        label: The table's column of object names.
        ignore: Columns of the table that are not features.
    """
    resolved, target = resolve_hierarchy(spec, board, settings, steps, shape)
    context = choose_context(data, label, ignore)
    if out is not None:
        check_folder(Path(out), hierarchy_folder.FILES)
    measured = given_profile(profile, target, chip, calibrate=calibrate)
    learner = Learner(resolved, context, target, backend, chip, seed, measured)
    with naming_a_larger_board():
        if calibrate and measured is None:
            working = working_biases(resolved)
            cached = partial(cached_profile, target, backend, chip, working, progress)
            learner = learner.calibrated(cached)
        run = learn_hierarchy(learner, progress)
    return run if out is None else store(run, Path(out), progress)


def store(run: HierarchyRun, folder: Path, progress: Progress) -> HierarchyRun:
    """Draw a run's figure and write its folder."""
    progress("Drawing", 0, 1)
    from somchip.report.hierarchy_figure import draw_hierarchy

    hierarchy_folder.save_hierarchy(run, folder, draw_hierarchy(run))
    return replace(run, folder=folder)


def resolve_hierarchy(
    spec: PathLike,
    board: BoardLike | None,
    settings: Settings | None,
    steps: int | None = None,
    shape: ShapeLike | None = None,
) -> tuple[HierarchySpec, Board]:
    """The spec and the board that the options describe. Settings have the last word."""
    if steps is not None:
        settings = {"training.steps": steps, **(settings or {})}
    resolved, target = record_and_board(HierarchySpec, spec, board, settings)
    if shape is None:
        return resolved, target
    grid = Document({"shape": shape}, {(): f"--shape {shape}"}).validate(EvenGrid)
    return record_and_board(HierarchySpec, resolved.resized(grid.shape), board, settings)


def choose_context(data: PathLike | None, label: str | None, ignore: Sequence[str]) -> Context:
    """The context in a file, or else the thesis's."""
    if data is not None:
        return read_context(data, label, ignore)
    if label is not None or ignore:
        raise SomchipError("--label and --ignore name columns of a table. Give --data too.")
    return binary_tree()


def tree_network(
    spec: PathLike, board: BoardLike | None, settings: Settings | None, shape: ShapeLike | None
) -> tuple[Network, Board]:
    """The untrained network for the thesis's objects, which is what ``compile`` fits."""
    resolved, target = resolve_hierarchy(spec, board, settings, shape=shape)
    return hierarchy_network(resolved, binary_tree()), target
