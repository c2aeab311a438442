"""CMA-ES over a spec's biases, across instances."""

import statistics
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from somchip.pipeline.task import Metric
from somchip.studies.jobs import Row
from somchip.studies.knobs import Knob

Settings = dict[str, str]
#: Runs each candidate on some instances. One that the board refuses gets None.
Evaluate = Callable[[Sequence[Settings], range], list[list[Row] | None]]

#: The first step of the search: about 20% in every key.
_FIRST_STEP = 0.2


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuned spec, and how it compares with the first one on instances that it never saw.

    Attributes:
        changes: The new value of each key that was varied.
        metric: What was searched for.
        before: The first spec's yield and scores on the test instances; `after` is the new one's.
        history: The median score of the candidates in each generation.
    """

    spec: Any
    changes: Settings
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
    knobs: Sequence[Knob],
    metric: Metric,
    evaluate: Evaluate,
    batches: Sequence[range],
    population: int,
    seed: int,
) -> tuple[Settings, tuple[float, ...]]:
    """Search by CMA-ES, and return the tuned settings and each generation's median score.

    Each generation runs on its own batch of fresh instances, so that there is nothing to overfit.
    The result is the centre of the last distribution, which noise misleads less than it does the
    best sample.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cma

    def settings(position: Sequence[float]) -> Settings:
        return {knob.key: knob.at(x) for knob, x in zip(knobs, position, strict=False)}

    random = np.random.default_rng(seed)
    options = {
        "popsize": population,
        "verbose": -9,
        "seed": np.nan,  # leaves numpy's global generator alone
        "randn": lambda *shape: random.standard_normal(shape),
    }
    # cma needs two dimensions or more; a spare one does no harm.
    strategy = cma.CMAEvolutionStrategy(np.zeros(max(2, len(knobs))), _FIRST_STEP, options)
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
