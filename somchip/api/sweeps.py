"""From the options of ``study`` and ``tune`` to their conditions and trials."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from somchip.api.options import ShapeLike, naming_a_larger_board, resolve_spec
from somchip.backends.registry import backend_class
from somchip.formats.catalog import BoardLike, Settings, SpecLike
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, collecting_warnings
from somchip.som.network import compile_map
from somchip.som.training import check_data
from somchip.studies.trial import Condition, Trial

Sweep = Mapping[str, Sequence[object]]

MAX_CONDITIONS, MAX_TRIALS = 10_000, 1_000_000
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def conditions(
    spec: SpecLike,
    board: BoardLike | None,
    backend: str,
    calibrate: bool,
    settings: Settings | None,
    sweep: Sweep | None,
    steps: int | None = None,
    shape: ShapeLike | None = None,
) -> list[Condition]:
    """Every combination of the swept values, each checked by compiling it."""
    backend_class(backend)
    sweep = sweep or {}
    for key, values in sweep.items():
        if isinstance(values, str) or not len(values) or len(set(map(str, values))) < len(values):
            raise SomchipError(f"--sweep {key}: give a list of different values, such as 0,1,2.")
    if (count := math.prod(map(len, sweep.values()))) > MAX_CONDITIONS:
        raise SomchipError(f"the sweep has {count:,} conditions; the limit is {MAX_CONDITIONS:,}.")
    found = []
    for combination in product(*sweep.values()):
        point = dict(zip(sweep, combination, strict=True))
        switch = str(point.pop("calibrate", calibrate)).strip().lower()
        if switch not in _SWITCH:
            raise SomchipError(f"--sweep calibrate: expected true or false, but found '{switch}'.")
        target = None if "board" in point else board
        resolved = resolve_spec(spec, target, {**(settings or {}), **point}, steps, shape)
        check_data(resolved[0], given=False)
        with naming_a_larger_board(), collecting_warnings():  # each trial notes its own
            compile_map(*resolved, 0, None)
        labels = {key: str(value) for key, value in point.items()}
        found.append(Condition(labels, *resolved, backend, _SWITCH[switch]))
    return found


def chip_range(option: str, first: int, count: int) -> range:
    """`count` instances from number `first` on."""
    check_seed("chip", first)
    if not 1 <= count <= MAX_TRIALS:
        raise SomchipError(f"{option} must be from 1 to {MAX_TRIALS:,}; it is {count}.")
    check_seed("the last chip", first + count - 1)
    return range(first, first + count)


def trials(points: Sequence[Condition], chips: range, seed: int) -> list[Trial]:
    """Each condition on each chip. A chip gets the seed ``seed + chip`` in all of them."""
    check_seed("seed", seed)
    check_seed("seed plus chip", seed + chips.stop)
    if len(points) * len(chips) > MAX_TRIALS:
        raise SomchipError(
            f"that makes {len(points) * len(chips):,} trials; the limit is {MAX_TRIALS:,}."
        )
    return [Trial(point, chip, seed + chip) for point in points for chip in chips]
