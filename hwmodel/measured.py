"""The circuits of a twin: those of one real instance, as calibration measured them."""

from functools import lru_cache

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from somchip.hwmodel.errors import BadKeyError, counted
from somchip.hwmodel.records import Floats, Record, optional

#: The furthest that a factor may be from 1, either way.
_WIDEST = 10_000


class Measurement(Record):
    """The measured factors of one source of mismatch, such as `tau_m`, on a twin."""

    spread_error: NonNegativeFloat
    error: NonNegativeFloat | None = optional(None)
    factors: str = Field(repr=False)

    @property
    def values(self) -> Floats:
        """`factors` as an array, shape (neurons, circuits per neuron)."""
        return _parsed(self.factors)


class Measured(Record):
    """What instance 0 of a twin has in place of drawn mismatch. `jump` holds all a, then all b.

    Attributes:
        board: The name of the board whose instance number `chip` was measured.
    """

    board: str
    chip: NonNegativeInt
    threshold: Measurement
    tau_m: Measurement | None = optional(None)
    refractory: Measurement | None = optional(None)
    tau_synapse: Measurement | None = optional(None)
    weight: Measurement | None = optional(None)
    tau_calcium: Measurement | None = optional(None)
    calcium_jump: Measurement | None = optional(None)
    jump: Measurement | None = optional(None)
    drift: Measurement | None = optional(None)

    @property
    def sources(self) -> dict[str, Measurement]:
        """The sources of mismatch that were measured, by name."""
        return {name: each for name, each in self if isinstance(each, Measurement)}

    def check(self, neurons: int, columns: dict[str, int]) -> None:
        """Refuse factors that do not cover whole chips of `neurons` neurons.

        `columns` gives the numbers per line of each source that has more than one.
        """
        for name, each in self.sources.items():
            path, width = ("measured", name, "factors"), columns.get(name, 1)
            try:
                rows, found = each.values.shape
            except ValueError:
                raise BadKeyError(
                    f"expected lines of {counted(width, 'number')}, each 0 or from "
                    f"{1 / _WIDEST} to {_WIDEST}.",
                    path,
                ) from None
            if found != width or rows % neurons or rows != len(self.threshold.values):
                raise BadKeyError(
                    f"it has {counted(rows, 'line')} of {found}, and needs a line of {width} for "
                    f"each of a chip's {neurons} neurons, on as many chips as 'threshold'. To "
                    "keep just the spreads, use --set measured=null.",
                    path,
                )


def as_text(factors: Floats) -> str:
    """Return an array with a row for each neuron as text, in the form of `Measurement.factors`."""
    rows = factors.reshape(len(factors), -1).tolist()
    return "".join(" ".join(f"{value:.4f}" for value in row) + "\n" for row in rows)


@lru_cache(maxsize=64)
def _parsed(text: str) -> Floats:
    values = np.array([line.split() for line in text.splitlines() if line.strip()], np.float64)
    if not np.all((values == 0) | ((values >= 1 / _WIDEST) & (values <= _WIDEST))):
        raise ValueError
    values.setflags(write=False)
    return values
