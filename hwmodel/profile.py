"""`Profile`: what calibration measured on one instance, and the error that remains.

An *instance* is one fabricated board. A *row* is a neuron's place on it, and a *slot* one of its
synapses. A profile holds the `Estimates` of the circuits, the `Responses` of a test with and
without them, and the `Corrections` from a later check of one compiled network.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from somchip.hwmodel import portable
from somchip.hwmodel.biases import Biases, Neuron
from somchip.hwmodel.board import Board, factors_as_text
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Bools, Floats, Ints

#: The summary's ``outliers`` respond further than this share from the median, even calibrated.
TOLERANCE = 0.1
#: A membrane counts as slow from so many times its chip's median, and so many standard deviations.
_OUTLIER_FACTOR, _OUTLIER_SPREADS = 1.9, 4
_NEVER_ZERO = ("threshold", "tau_m", "refractory", "tau_synapse", "injection", "leak")


@dataclass(frozen=True, eq=False)
class Estimates:
    """Each circuit's parameter as a multiple of its bias. The first axis is the row.

    Attributes:
        threshold: The inverse of a neuron's excitability.
        tau_synapse: Per synapse class, in the order of their slots.
        gain: Per slot. A dead synapse, or any synapse of a dead neuron, has 0.
        alive: False for a neuron that could not be made to fire, or fires out of control. Its
            entries above are 1.
        a: Per plastic slot, the upward step of learning. `b` is the downward one. In these and the
            other learning circuits, 0 stands for one that was not measured, and None for all.
        drift: Measured only where synapses are binary.
        injection: It counts from the reset, so it also gives the neuron's rest. This, `leak` and
            `theta_v` are None if they showed no spread beyond the error of measuring.
        theta_v: No multiple, but the comparator's offset, as a share of the distance from reset
            to threshold.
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
    injection: Floats | None = None
    leak: Floats | None = None
    theta_v: Floats | None = None

    def without(self, rows: Bools) -> "Estimates":
        """Return these estimates with the synapses of some rows dead, so that none is used."""
        return replace(self, gain=np.where(rows[:, None], 0, self.gain))

    def rest_error(self, neuron: Neuron, injection: Floats | float, rows: Ints) -> Floats:
        """Return each given row's measured steady current minus the nominal one, in thresholds.

        `injection` is their injection bias. It counts from the reset, which is the chip's ground.
        """
        error = np.zeros(rows.size)
        if self.injection is not None:
            error += (injection - neuron.reset * neuron.ohmic) * (self.injection[rows] - 1)
        factor = self.tau_m[rows] * (1 if self.leak is None else self.leak[rows])
        return error - neuron.leak.hz * neuron.tau_m.ms / 1000 * (factor - 1)

    def steady_currents(self, deployment: Deployment) -> Floats:
        """Return each row's injection less its leak, before the host's events make up
        for errors.
        """
        layout, currents = deployment.board.layout, []
        for chip, biases in enumerate(deployment.biases):
            neuron, injection = biases.neuron, biases.injections(layout)
            rows = chip * layout.neurons + np.arange(layout.neurons)
            nominal = injection - neuron.leak.hz * neuron.tau_m.ms / 1000
            currents.append(nominal + self.rest_error(neuron, injection, rows))
        return np.concatenate(currents)

    def measured(self) -> dict[str, Floats]:
        """Return, by name, the flattened factors of all live circuits that were measured."""
        live = {
            name: values[self.alive]
            for name, values in vars(self).items()
            if values is not None and name not in ("alive", "theta_v")
        }
        return {name: values[values > 0] for name, values in live.items()}


@dataclass(frozen=True, eq=False)
class Responses:
    """Spike counts under test stimuli, shape (2, neurons): without the profile, then with it.

    Attributes:
        rows: The neurons that were tested, which are all that the compiler would use.
        volleys: Spikes in answer to brief volleys of random strength.
        sustained: Spikes under sustained input, where the refractory time counts too.
    """

    rows: Ints
    volleys: Ints
    sustained: Ints


@dataclass(frozen=True, eq=False)
class Corrections:
    """What a check under one network's biases found, beyond what the estimates predict.

    Attributes:
        settings: The `settings_of` each chip's biases. The factors hold under those alone.
        factors: On the effect of each synapse class, shape (rows, classes).
        errors: After each round of the check, the root mean square by which the input that just
            fires a neuron differed from what the compiler took it to be, as a share of that.
    """

    settings: Floats
    factors: Floats
    errors: tuple[float, ...]

    @staticmethod
    def settings_of(chips: Sequence[Biases]) -> Floats:
        """Return the biases that shape a response and that trim leaves alone, shape (chips, 6)."""
        return np.array(
            [
                [
                    b.neuron.threshold,
                    b.neuron.reset,
                    b.neuron.tau_m.ms,
                    *(f.tau.ms for f in b.filters),
                ]
                for b in chips
            ]
        )

    def under(self, chips: Sequence[Biases]) -> Floats:
        """Return the factors for the rows of some chips: 1 on those that have other biases now."""
        checked = self.factors.reshape(len(self.settings), -1, self.factors.shape[1])
        factors = np.ones((len(chips), *checked.shape[1:]))
        for chip, (now, then) in enumerate(
            zip(self.settings_of(chips), self.settings, strict=False)
        ):
            if np.array_equal(now, then):
                factors[chip] = checked[chip]
        return factors.reshape(-1, checked.shape[2])


@dataclass(frozen=True, eq=False)
class Profile(Displayed):
    """Measurements of the first `chips` chips of one instance of a board.

    Attributes:
        chip: The number of the instance.
        chip_time_s: How long the chips ran, all at once, for the measurements and the tests.
        responses: The test of the result, unless it was skipped.
        errors: By estimate, the standard error of one circuit's value as a share of it, as far as
            the spikes themselves show. That of `theta_v` is in the offset's own unit.
        noise: The standard deviation of the membranes' noise, as a share of the threshold.
        corrections: What the check of a compiled network found, if one was made.
    """

    headline = ("board", "chip", "chips", "cv_before", "cv_after")

    board: Board
    chip: int
    estimates: Estimates
    chip_time_s: float
    responses: Responses | None = None
    errors: Mapping[str, float] = field(default_factory=dict)
    noise: float = 0
    corrections: Corrections | None = None

    def __post_init__(self) -> None:
        layout, rows = self.board.layout, self.estimates.alive.size
        columns = {"tau_synapse": (3,), "gain": (layout.slots,)}
        columns |= dict.fromkeys("ab", (layout.plastic,))
        for name, values in vars(self.estimates).items():
            if values is None:
                continue
            least = values > 0 if name in _NEVER_ZERO else values >= -(name == "theta_v")
            whole = values.shape == (rows, *columns.get(name, ())) and rows % layout.neurons == 0
            if not (rows and whole and np.all(least & np.isfinite(values))):
                raise SomchipError(f"the profile's '{name}' has a wrong shape or value.")
        if self.corrections:
            settings, factors = self.corrections.settings, self.corrections.factors
            whole = settings.shape[1:] == (6,) and factors.shape == (
                len(settings) * layout.neurons,
                3,
            )
            if not (whole and settings.size and np.all((factors > 0) & np.isfinite(factors))):
                raise SomchipError("the profile's corrections have a wrong shape or value.")

    @property
    def chips(self) -> int:
        """How many chips were measured."""
        return self.estimates.alive.size // self.board.layout.neurons

    @property
    def response_error(self) -> float | None:
        """The last of the `Corrections.errors`, or None if no compiled network was checked."""
        return self.corrections.errors[-1] if self.corrections and self.corrections.errors else None

    @cached_property
    def slow_neurons(self) -> Bools:
        """A mask of the rows whose membrane is far slower than the others' on their chip."""
        found, size = self.estimates, self.board.layout.neurons
        logs = portable.log(found.tau_m).reshape(-1, size)
        excess = (logs - np.median(logs, axis=1, keepdims=True)).ravel()
        usual = 1.4826 * np.median(np.abs(excess[found.alive])) if found.alive.any() else 0
        least = max(float(portable.log(_OUTLIER_FACTOR)), _OUTLIER_SPREADS * usual)
        return np.asarray(found.alive & (excess > least))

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
            """Return [chip, neuron] or [chip, neuron, slot] for each true entry of a mask."""
            return [[*divmod(row, neurons), *slot] for row, *slot in np.argwhere(mask).tolist()]

        summary = {
            "board": self.board.name,
            "chip": self.chip,
            "chips": self.chips,
            "chip_time_s": self.chip_time_s,
            "spreads": {name: spread(values) for name, values in found.measured().items()},
            "errors": dict(self.errors),
            "noise": self.noise,
            "response_errors": list(self.corrections.errors) if self.corrections else [],
            "theta_v_spread": 0 if found.theta_v is None else round(float(found.theta_v.std()), 6),
            "slow_neurons": circuits(self.slow_neurons),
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
            "unusable_neurons": circuits(found.alive & ~tried & ~self.slow_neurons),
            "outliers": circuits(outside),
        }


def spread(values: Floats | Ints) -> float:
    """Return the coefficient of variation of some values, or 0 if all are zero."""
    return round(float(values.std() / values.mean()), 6) if values.any() else 0.0
