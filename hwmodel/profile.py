"""`Profile`: what calibration measured on one instance, and the error that remains."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from somchip.hwmodel.board import Board, factors_as_text
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools, Floats, Ints

#: A neuron whose response stays further than this share from the median was not brought in.
TOLERANCE = 0.1
_NEVER_ZERO = ("threshold", "tau_m", "refractory", "tau_synapse")


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each circuit's parameter as a multiple of its bias. The first axis is the row.

    Attributes:
        threshold: The inverse of a neuron's excitability.
        tau_synapse: Per synapse class, in the order of their slots.
        gain: Per slot. A dead synapse, or any synapse of a dead neuron, has 0.
        alive: False for a neuron that could not be made to fire, or fires out of control. Its
            entries above are 1.
        a: Per plastic slot, like `b`. In these and the other learning circuits, 0 stands for one
            that could not be measured, and None for all.
        drift: Measured only where synapses are binary.
    """

    threshold: Floats
    tau_m: Floats
    refractory: Floats
    tau_synapse: Floats
    gain: Floats
    alive: Bools
    tau_calcium: Floats | None = None
    calcium_jump: Floats | None = None
    a: Floats | None = None
    b: Floats | None = None
    drift: Floats | None = None

    def measured(self) -> dict[str, Floats]:
        """Return, by name, the flattened factors of all live circuits that were measured."""
        live = {
            name: values[self.alive]
            for name, values in vars(self).items()
            if values is not None and name != "alive"
        }
        return {name: values[values > 0] for name, values in live.items()}


@dataclass(frozen=True, eq=False)
class Responses:
    """Spike counts under test stimuli, shape (2, neurons): without the profile, then with it.

    Attributes:
        rows: The neurons that were tested, which are all that the compiler would use.
        volleys: Spikes in answer to brief volleys of random strength, as a map receives.
        sustained: Spikes under sustained input, where the refractory time counts too.
    """

    rows: Ints
    volleys: Ints
    sustained: Ints


@dataclass(frozen=True, eq=False)
class Profile:
    """Measurements of the first `chips` chips of one instance of a board.

    Attributes:
        chip: The number of the instance.
        chip_time_s: How long the chips ran, all at once, for the measurements and the tests.
        responses: The test of the result, unless it was skipped.
        errors: By estimate, the standard error of one circuit's value as a share of it, as far as
            the spikes themselves show.
    """

    board: Board
    chip: int
    estimates: Estimates
    chip_time_s: float
    responses: Responses | None = None
    errors: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        layout, rows = self.board.layout, self.estimates.alive.size
        columns = {"tau_synapse": (3,), "gain": (layout.slots,)}
        columns |= dict.fromkeys("ab", (layout.plastic,))
        for name, values in vars(self.estimates).items():
            if values is None:
                continue
            least = values > 0 if name in _NEVER_ZERO else values >= 0
            whole = values.shape == (rows, *columns.get(name, ())) and rows % layout.neurons == 0
            if not (rows and whole and np.all(least & np.isfinite(values))):
                raise SomchipError(f"the profile's '{name}' has a wrong shape or value.")

    @property
    def chips(self) -> int:
        """How many chips were measured."""
        return self.estimates.alive.size // self.board.layout.neurons

    def on(self, board: Board) -> "Profile":
        """Return this profile relabelled as instance 0 of `board`, if that is the twin made from
        it.

        For any other board, return it unchanged.
        """
        thresholds = self.estimates.threshold * self.estimates.alive
        own = board.measured and board.measured.threshold.factors == factors_as_text(thresholds)
        twin = own and board.twin_of(self.board) == self.chip
        return replace(self, board=board, chip=0) if twin else self

    def is_of(self, board: Board) -> bool:
        """Return whether `board` has the same circuits as the board that was measured."""
        same = ("name", "layout", "mismatch", "dead", "measured")
        return all(getattr(board, key) == getattr(self.board, key) for key in same)

    def check_instance(self, board: Board, chip: int | None = None) -> None:
        """Raise `SomchipError` unless this profile was measured on that board and instance."""
        if not self.is_of(board) or chip not in (None, self.chip):
            other = "other settings of " if board.name == self.board.name else ""
            wanted = f"instance {chip}" if board == self.board else f"{other}board '{board.name}'"
            other_way = f", or use --chip {self.chip}" if board == self.board else ""
            raise SomchipError(
                f"the profile was measured on instance {self.chip} of board '{self.board.name}', "
                f"and says nothing about {wanted}. Run 'somchip calibrate' for that one{other_way}."
            )

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip calibrate --json`` prints. A circuit is [chip, neuron(, slot)]."""
        found, neurons = self.estimates, self.board.layout.neurons

        def circuits(mask: Bools) -> list[list[int]]:
            return [[*divmod(row, neurons), *slot] for row, *slot in np.argwhere(mask).tolist()]

        summary = {
            "board": self.board.name,
            "chip": self.chip,
            "chips": self.chips,
            "chip_time_s": self.chip_time_s,
            "spreads": {name: spread(values) for name, values in found.measured().items()},
            "errors": dict(self.errors),
            "dead_neurons": circuits(~found.alive),
            "dead_synapses": circuits((found.gain == 0) & found.alive[:, None]),
        }
        if (tested := self.responses) is None:
            return summary
        after = tested.volleys[1]
        tried, outside = np.zeros((2, found.alive.size), bool)
        tried[tested.rows] = True
        outside[tested.rows] = np.abs(after - np.median(after)) > TOLERANCE * np.median(after)
        return summary | {
            "cv_before": spread(tested.volleys[0]),
            "cv_after": spread(after),
            "sustained_cv_before": spread(tested.sustained[0]),
            "sustained_cv_after": spread(tested.sustained[1]),
            "unusable_neurons": circuits(found.alive & ~tried),
            "outliers": circuits(outside),
        }


def spread(values: Floats | Ints) -> float:
    """Return the coefficient of variation of some values, or 0 if all are zero."""
    return round(float(values.std() / values.mean()), 6) if values.any() else 0.0
