"""``somchip compile``."""

from typing import cast

from somchip.api.calibrating import ProfileLike, as_profile
from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_spec
from somchip.formats.catalog import BoardLike, Settings, SpecLike, is_network, network_and_board
from somchip.formats.deployment_file import save_deployment
from somchip.formats.files import PathLike, check_distinct
from somchip.hwmodel.errors import SomchipError
from somchip.mapping.compiler import Compilation, compile_network
from somchip.mapping.network import Network
from somchip.som.network import map_network


def compile(
    source: Network | SpecLike,
    *,
    board: BoardLike | None = None,
    seed: int = 0,
    shape: ShapeLike | None = None,
    profile: ProfileLike | None = None,
    chip: int | None = None,
    settings: Settings | None = None,
    out: PathLike | None = None,
) -> Compilation:
    """Fit a network or a spec's untrained map onto a board.

    Args:
        source: A `Network`, a `Spec`, a bundled spec's name, or a YAML file of either.
        board: A bundled name, a YAML file or a `Board`. By default, the spec's, or ``chip128``.
        seed: Decides random connections and first plastic states.
        shape: For a spec, another grid.
        profile: A `Profile` or its file, to fit the network to that instance.
        chip: The instance that the profile must be of.
        settings: Dotted keys of the source or the board.
        out: The deployment file to write, if any.
    """
    check_distinct(out, source, board, profile)
    if not is_network(source):
        spec, target = resolve_spec(cast(SpecLike, source), board, settings, shape=shape)
        network = map_network(spec)
    elif shape is None:
        network, target = network_and_board(cast(Network | PathLike, source), board, settings)
    else:
        raise SomchipError("--shape is for specs. In a network, give the population a 'shape'.")
    measured = None if profile is None else as_profile(profile, target, chip)
    with naming_a_larger_board():
        compilation = compile_network(network, target, seed=seed, profile=measured, audited=True)
    if out is not None:
        save_deployment(compilation.deployment, out)
    return compilation
