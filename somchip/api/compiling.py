"""``somchip compile``."""

from typing import cast

from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_spec
from somchip.formats.catalog import BoardLike, Settings, SpecLike, is_network, network_and_board
from somchip.formats.deployment_file import save_deployment
from somchip.formats.files import PathLike, check_distinct
from somchip.hwmodel.errors import SomchipError
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network
from somchip.som.training import compile_map


def compile(
    source: Network | SpecLike,
    *,
    board: BoardLike | None = None,
    seed: int = 0,
    shape: ShapeLike | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
) -> Compilation:
    """Fit a network or a spec's untrained map onto a board.

    Args:
        source: A `Network`, a `Spec`, a bundled spec's name, or a YAML file of either.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's, or ``chip128``.
        seed: Decides random connections and first plastic states.
        shape: For a spec, another grid.
        settings: Dotted keys of the source or the board.
        out: The deployment file to write, if any.
    """
    check_distinct(out, source, board)
    with naming_a_larger_board():
        if not is_network(source):
            spec, target = resolve_spec(cast(SpecLike, source), board, settings, shape=shape)
            compilation = compile_map(spec, target, seed)
        elif shape is None:
            network, target = network_and_board(cast(Network | PathLike, source), board, settings)
            compilation = compile_network(network, target, seed=seed)
        else:
            raise SomchipError("--shape is for specs. In a network, give the population a 'shape'.")
    if out is not None:
        save_deployment(compilation.deployment, out)
    return compilation
