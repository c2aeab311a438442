"""A user's own score, as a metric."""

import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pickle import PicklingError
from typing import Any

from somchip.hwmodel.errors import SomchipError, a_type, warn
from somchip.pipeline.result import Result
from somchip.pipeline.task import Metric

#: The threshold suits a score that is a share, and one that is True or False.
SCORE = Metric(
    key="score",
    title="score",
    threshold=0.5,
    failure=-1e100,
    higher_is_better=True,
    bounds=(-1e100, 1e100),
)


@dataclass(frozen=True)
class Scorer:
    """The user's own score: a function of one trial's result, for which higher is better."""

    function: Callable[[Any], float]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise SomchipError(
                f"score= takes a function, not {a_type(self.function)}. To choose one "
                "of the spec's own scores by name, use metric=."
            )

    def __call__(self, result: Result[Any]) -> float | None:
        given = self.function(result.to_judge)
        try:
            value = math.nan if isinstance(given, str) else float(given)
        except (TypeError, ValueError):
            raise SomchipError(
                f"the score function gave {a_type(given)}. Return one number, or a bool."
            ) from None
        if not math.isfinite(value):
            warn(f"the score function gave {given!r}, which counts as a chip that failed.")
        return value if math.isfinite(value) else None

    def mark(self) -> str:
        """Return a hash of the function, so that a stored study is not resumed with another one."""
        import cloudpickle

        digest = hashlib.sha256()
        with suppress(OSError, TypeError):  # one from a module is pickled by its name alone
            digest.update(inspect.getsource(self.function).encode())
        try:
            digest.update(cloudpickle.dumps(self.function))
        except (TypeError, PicklingError) as error:
            raise SomchipError(
                f"the score function cannot be sent to workers: {error}. Give it plain data."
            ) from None
        return digest.hexdigest()
