"""Turning the options of ``study`` and ``tune`` into conditions and jobs.

A *condition* is one combination of the swept settings. A *job*, or trial, runs one condition on one
*instance*, a fabricated board.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from somchip.backends.registry import backend_class
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, collecting_warnings
from somchip.io.catalog import naming_a_larger_board
from somchip.io.documents import OptionValue
from somchip.pipeline.trial import Plan, Trial
from somchip.studies.jobs import Condition, Job, Scorer
from somchip.tasks.request import Request

Sweep = Mapping[str, Sequence[object]]

MAX_CONDITIONS, MAX_TRIALS = 10_000, 1_000_000
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def conditions(
    request: Request,
    sweep: Sweep | None,
    backend: str,
    calibrate: bool,
    scorer: Scorer | None = None,
) -> list[Condition]:
    """Return a condition for every combination of the swept values.

    Each is checked by compiling it.
    """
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
        swept = {key: OptionValue(value, f"--sweep {key}={value}") for key, value in point.items()}
        trial = Trial(*request.setting(swept).resolve(), backend, calibrate=_SWITCH[switch])
        with naming_a_larger_board(), collecting_warnings():  # each trial notes its own
            room = Plan(trial, None).room
        named = {key: str(value) for key, value in point.items()}
        found.append(Condition(named, trial, room, scorer))
    return found


def chip_range(option: str, first: int, count: int) -> range:
    """Return the numbers of `count` instances from `first` on.

    `option` is named if they are refused.
    """
    check_seed("chip", first)
    if not 1 <= count <= MAX_TRIALS:
        raise SomchipError(f"{option} must be from 1 to {MAX_TRIALS:,}; it is {count}.")
    check_seed("the last instance", first + count - 1)
    return range(first, first + count)


def jobs(points: Sequence[Condition], chips: range, seed: int) -> list[Job]:
    """Return a job for each condition on each instance. An instance's seed is ``seed + chip``."""
    check_seed("seed", seed)
    check_seed("--seed plus --chip", seed + chips.stop)
    check_count(len(points) * len(chips))
    return [Job(point, chip, seed + chip) for point in points for chip in chips]


def check_count(trials: int) -> None:
    """Refuse more trials at once than can be kept track of."""
    if trials > MAX_TRIALS:
        raise SomchipError(f"that makes {trials:,} trials at once; the limit is {MAX_TRIALS:,}.")
