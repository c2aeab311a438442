"""The profile: what calibration measured on one instance, and the error that remains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools, Floats, Ints

#: A neuron whose response stays further than this share from the median was not brought in.
TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each circuit's parameter as a multiple of its bias. The first axis is the row.

    Attributes:
        threshold: The inverse of a neuron's excitability.
        tau_synapse: Per synapse class, in the order of their slots.
        gain: Per slot. A dead synapse, or any synapse of a dead neuron, has 0.
        alive: False for a neuron that could not be made to fire. Its other entries are 1.
    """

    threshold: Floats
    tau_m: Floats
    refractory: Floats
    tau_synapse: Floats
    gain: Floats
    alive: Bools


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
    """

    board: Board
    chip: int
    estimates: Estimates
    chip_time_s: float
    responses: Responses | None = None

    def __post_init__(self) -> None:
        layout, rows = self.board.layout, self.estimates.alive.size
        columns = {"tau_synapse": (3,), "gain": (layout.slots,)}
        for name, values in vars(self.estimates).items():
            least = values >= 0 if name in ("gain", "alive") else values > 0
            whole = values.shape == (rows, *columns.get(name, ())) and rows % layout.neurons == 0
            if not (rows and whole and np.all(least & np.isfinite(values))):
                raise SomchipError(f"the profile's '{name}' has a wrong shape or value.")

    @property
    def chips(self) -> int:
        """How many chips were measured."""
        return self.estimates.alive.size // self.board.layout.neurons

    def check_instance(self, board: Board, chip: int | None = None) -> None:
        """Refuse to stand in for other silicon."""
        same = ("layout", "mismatch", "dead")
        if any(getattr(board, key) != getattr(self.board, key) for key in same) or (
            board.name != self.board.name or chip not in (None, self.chip)
        ):
            other = "other settings of " if board.name == self.board.name else ""
            wanted = f"chip {chip}" if board == self.board else f"{other}board '{board.name}'"
            other_way = f", or use --chip {self.chip}" if board == self.board else ""
            raise SomchipError(
                f"the profile was measured on chip {self.chip} of board '{self.board.name}', and "
                f"says nothing about {wanted}. Run 'somchip calibrate' for that one{other_way}."
            )

    def summary(self) -> dict[str, Any]:
        """What ``somchip calibrate --json`` prints. Circuits are ``[chip, neuron(, slot)]``."""
        found, neurons = self.estimates, self.board.layout.neurons
        live = found.gain[found.alive]

        def circuits(mask: Bools) -> list[list[int]]:
            return [[*divmod(row, neurons), *slot] for row, *slot in np.argwhere(mask).tolist()]

        summary = {
            "board": self.board.name,
            "chip": self.chip,
            "chips": self.chips,
            "chip_time_s": self.chip_time_s,
            "spreads": {
                **{
                    name: spread(getattr(found, name)[found.alive])
                    for name in ("threshold", "tau_m", "refractory", "tau_synapse")
                },
                "gain": spread(live[live > 0]),
            },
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
    """The coefficient of variation."""
    return round(float(values.std() / values.mean()), 6) if values.any() else 0.0
