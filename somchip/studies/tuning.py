"""Tuning a spec: a CMA-ES search over its numbers, scored across instances.

A *spec* is the YAML file of a map's or a network's settings. An *instance* is one fabricated board,
with mismatch of its own.
"""

import math
import statistics
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.records import Record
from somchip.hwmodel.units import Rate, Time
from somchip.pipeline.task import Metric, Task
from somchip.studies.jobs import ScoreRow


@dataclass(frozen=True)
class SearchParameter:
    """A number of the spec that tuning scales, so that its sign and rough size are kept.

    `key` is its dotted key, and `start` its first value, in `unit`: ``ms``, ``/s`` or empty.
    """

    key: str
    start: float
    unit: str

    def at(self, position: float) -> str:
        """Return the setting ``start * exp(position)`` as text, to three digits and
        with its unit.
        """
        return f"{float(f'{self.start * math.exp(position):.3g}')!r} {self.unit}".strip()


def search_parameters(task: Task[Any], keys: Sequence[str] | None) -> list[SearchParameter]:
    """Return the parameters to search: those for `keys`, or else the task's non-zero ones."""
    known = {parameter.key: parameter for parameter in _numbers(task.spec, "")}
    if keys is None:
        keys = [key for key in task.varied() or known if key in known and known[key].start]
    for key in keys:
        if key not in known:
            raise SomchipError(f"--vary {key}: the spec has no such number. {suggest(key, known)}")
        if not known[key].start:
            raise SomchipError(f"--vary {key}: it is 0, and tuning scales. Start it with --set.")
    if not keys:
        raise SomchipError("there is nothing to vary. Name a key, such as learning.a.")
    return [known[key] for key in dict.fromkeys(keys)]


def _numbers(value: Any, key: str) -> Iterator[SearchParameter]:
    """Yield a parameter for every time, rate and float in a record, under its dotted key."""
    if isinstance(value, Time):
        yield SearchParameter(key, value.ms, "ms")
    elif isinstance(value, Rate):
        yield SearchParameter(key, value.hz, "/s")
    elif isinstance(value, float):
        yield SearchParameter(key, value, "")
    elif isinstance(value, Record | tuple | dict):
        for name, inner in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from _numbers(inner, f"{key}.{name}".lstrip("."))


Candidate = dict[str, str]
#: Runs each candidate on some instances. One that the board refuses gets None.
Evaluate = Callable[[Sequence[Candidate], range], list[list[ScoreRow] | None]]


@dataclass(frozen=True, eq=False)
class Tuning(Displayed):
    """A tuned spec, and how it compares with the first one on instances that it never saw.

    Attributes:
        changes: The new value of each key that was varied.
        metric: What was searched for.
        before: The first spec's yield and scores on the test instances; `after` is the new one's.
        history: The median score of the candidates in each generation.
    """

    headline = ("before.yield", "after.yield", "file")

    spec: Any
    changes: Candidate
    metric: Metric
    tuning_chips: range
    test_chips: range
    before: dict[str, Any]
    after: dict[str, Any]
    history: tuple[float, ...]
    file: Path | None = None

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip tune --json`` prints. Instances are given as first and last."""
        return {
            "changes": self.changes,
            "metric": self.metric.model_dump(mode="json"),
            "tuning_chips": [self.tuning_chips[0], self.tuning_chips[-1]],
            "test_chips": [self.test_chips[0], self.test_chips[-1]],
            "before": self.before,
            "after": self.after,
            "bus": self.after["bus"],
            "history": list(self.history),
            "file": self.file and str(self.file),
        }


def search(
    tunable_keys: Sequence[SearchParameter],
    metric: Metric,
    evaluate: Evaluate,
    batches: Sequence[range],
    population: int,
    spread: float,
    seed: int,
) -> tuple[Candidate, tuple[float, ...]]:
    """Search by CMA-ES, and return the tuned settings and each generation's median score.

    Each generation runs on its own batch of fresh instances, so that there is nothing to overfit.
    The result is the centre of the last distribution, which noise misleads less than it does the
    best sample.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    def settings(position: Sequence[float]) -> Candidate:
        """Return the setting of each tuned key, as text, at a position of the search."""
        return {
            parameter.key: parameter.at(x)
            for parameter, x in zip(tunable_keys, position, strict=False)
        }

    random = np.random.default_rng(seed)
    options = {
        "popsize": population,
        "verbose": -9,
        "seed": np.nan,  # leaves numpy's global generator alone
        "randn": lambda *shape: random.standard_normal(shape),
    }
    # cma needs two dimensions or more; a spare one does no harm.
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(2, len(tunable_keys))), spread, options)
    history, best = [], settings(strategy.mean)
    for chips in batches:
        positions = strategy.ask()
        results = evaluate([settings(position) for position in positions], chips)
        values = [[row[metric.key] for row in rows] if rows else [None] for rows in results]
        costs = [statistics.fmean(map(metric.cost, each)) for each in values]
        strategy.tell(positions, costs)
        history.append(round(metric.cost(statistics.median(costs)), 9))
        if evaluate([settings(strategy.mean)], range(0))[0] is not None:
            best = settings(strategy.mean)
    return best, tuple(history)
