"""Opens backends by name: the bundled ones, and those of the ``somchip.backends`` entry points.

A *backend* is an emulator, simulator or driver. It runs a *deployment*, which is a compiled
network, on an *instance*, which is one fabricated board.
"""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from somchip.backends.instance import own_instance
from somchip.backends.interface import Backend
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.errors import SomchipError, suggest

_GROUP = "somchip.backends"
_BUILT_IN = {
    "emulator": "somchip.backends.emulator:Emulator",
    "brian2": "somchip.backends.brian2:Brian2",
    "brian2-circuit": "somchip.backends.brian2:Brian2Circuit",
    "lava": "somchip.backends.lava:Lava",
    "lava-lockstep": "somchip.backends.lava:LavaLockstep",
}


def open_backend(
    deployment: Deployment, backend: str = "emulator", *, chip: int | None = None, seed: int = 0
) -> Backend:
    """Return a backend with the deployment open on instance `chip`. `seed` keys random draws.

    By default, the instance is the one that the deployment was calibrated for, or 0.
    """
    # A plugged-in backend may use its argument as a number, so it is never handed None.
    chip = own_instance(deployment) if chip is None else chip
    return backend_class(backend)(deployment, chip=chip, seed=seed)


@cache
def backend_class(name: str) -> type[Backend]:
    """Import the backend with this name, and return its class."""
    known = {point.name: point for point in entry_points(group=_GROUP)}
    known |= {key: EntryPoint(key, value, _GROUP) for key, value in _BUILT_IN.items()}
    if name not in known:
        raise SomchipError(f"there is no backend '{name}'. {suggest(name, sorted(known))}")
    try:
        loaded = known[name].load()
    except (ImportError, AttributeError) as error:
        raise SomchipError(
            f"backend '{name}' is {known[name].value}, which cannot be imported: {error}. "
            "Install its package again, with all that it needs."
        ) from error
    if not (isinstance(loaded, type) and issubclass(loaded, Backend)):
        raise SomchipError(f"backend '{name}' is {known[name].value}, not a somchip.Backend class.")
    return loaded
