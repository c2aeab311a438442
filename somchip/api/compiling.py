"""``somchip compile``."""

import os
from pathlib import Path
from typing import cast

from somchip.api.outputs import check_file_and_figure, save_figure
from somchip.formats import catalog
from somchip.formats.catalog import BoardLike
from somchip.formats.deployment_file import save_deployment
from somchip.formats.document import Document
from somchip.formats.files import PathLike
from somchip.formats.settings import Settings, split_settings, with_settings
from somchip.graphs.file import NirGraph, read_graph
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, warn
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network
from somchip.pipeline.profiles import ProfileLike, as_profile
from somchip.pipeline.spec import ShapeLike, SpecLike
from somchip.tasks import Request

_NIR_SUFFIXES = (".nir", ".h5", ".hdf5")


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
    """Fit a network, an NIR graph or a spec's untrained map onto a board.

    Args:
        source: A `Network`, a `Spec`, a bundled spec's name, a YAML file of either, a ``.nir``
            file or a `nir.NIRGraph`.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's, or ``chip128``.
        seed: Decides random connections and first plastic states.
        shape: For a spec, another grid.
        profile: A `Profile` or its file, to fit the network to that instance.
        chip: The instance that the profile must be of.
        settings: Dotted keys of the source or the board. A graph's keys are ``dt``, ``stepping``
            and ``levels``.
        out: The deployment file to write, if any. A picture of the placement goes beside it.
    """
    check_file_and_figure(out, source, board, profile)
    if chip is not None and profile is None:
        warn(
            f"without --profile, --chip {chip} changes nothing: the deployment is the same for "
            f"every chip. 'somchip calibrate --chip {chip}' writes a profile."
        )
    grids: dict[str, tuple[int, ...]] = {}
    with catalog.naming_a_larger_board():
        if isinstance(source, NirGraph) or _is_nir_file(source):
            if shape is not None:
                raise SomchipError("--shape is for specs. A graph gives its own sizes.")
            graph = cast(NirGraph | PathLike, source)
            compilation = _compile_graph(graph, board, settings or {}, seed, profile, chip)
        else:
            network, target = _network_and_board(source, board, settings, shape)
            grids = {name: each.shape for name, each in network.populations.items() if each.shape}
            measured = as_profile(profile, target, chip)
            compilation = compile_network(
                network, target, seed=seed, profile=measured, audited=True
            )
    if out is not None:
        from somchip.report.placement_figure import draw_placement

        figure = draw_placement(compilation.deployment, grids)
        save_deployment(compilation.deployment, out)
        save_figure(figure, beside=out)
    return compilation


def _network_and_board(
    source: Network | SpecLike,
    board: BoardLike | None,
    settings: Settings | None,
    shape: ShapeLike | None,
) -> tuple[Network, Board]:
    if not catalog.is_network(source):
        task, target = Request(cast(SpecLike, source), board, settings, shape=shape).describe()
        return task.network(), target
    if shape is not None:
        raise SomchipError("--shape is for specs. In a network, give the population a 'shape'.")
    return catalog.network_and_board(cast(Network | PathLike, source), board, settings)


def _is_nir_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _NIR_SUFFIXES


def _compile_graph(
    source: NirGraph | PathLike,
    board: BoardLike | None,
    settings: Settings,
    seed: int,
    profile: ProfileLike | None,
    chip: int | None,
) -> Compilation:
    from somchip.graphs.importing import Reading, compile_graph
    from somchip.graphs.notes import summarise

    own, for_board = split_settings(settings, named=False)
    reading = with_settings(Document({}, {(): "the graph"}), own).validate(Reading)
    target = catalog.load_board(board or catalog.DEFAULT_BOARD, for_board)
    measured = as_profile(profile, target, chip)
    graph = read_graph(source if isinstance(source, NirGraph) else Path(source).expanduser())
    compilation = compile_graph(graph, target, reading, seed=seed, profile=measured)
    warn(summarise(compilation.approximations))
    return compilation
