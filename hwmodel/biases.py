"""The biases of one chip, in physical units. Every circuit on the chip shares them.

Potentials, currents and weights are in units of the nominal threshold. A record that is validated
with a `Board` as its pydantic context is also held to that board's ranges, and to the biases that
it has.

A *slot* is the place of a synapse among those of its neuron: inhibitory, excitatory or plastic. The
*floor* is the lowest potential that a membrane can reach.
"""

import math
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeInt, ValidationInfo, model_validator

from somchip.hwmodel.board import Board, Layout
from somchip.hwmodel.errors import BadKeyError, SomchipError
from somchip.hwmodel.records import Floats, Ints, Record, Share, optional
from somchip.hwmodel.units import Rate, Time

FALL_TO_RISE = 5
#: The synapse classes, in the order of their slots.
INHIBITORY, EXCITATORY, PLASTIC = range(3)
_USUAL_FLOOR = -2
#: The entry of a board's `Ranges` that holds for each bias, by the bias's key in its group.
_RANGES = {
    **{key: key for key in ("tau_m", "refractory", "threshold", "leak", "noise", "adaptation")},
    **{key: key for key in ("tau_adaptation", "rise", "tau_calcium", "drift")},
    **dict.fromkeys(("reset", "floor", "theta_v"), "potential"),
    **dict.fromkeys(("injection", "pool_injection"), "injection"),
    **dict.fromkeys(("weight", "weights", "neighbours", "to_pool", "from_pool"), "weight"),
    **dict.fromkeys(("calcium_jump", "up", "down"), "calcium"),
    "tau": "tau_synapse",
}

N = TypeVar("N", bound="Neuron")


def slot_classes(layout: Layout) -> Ints:
    """Return the synapse class (`INHIBITORY`, `EXCITATORY` or `PLASTIC`) of each slot in a row."""
    counts = (layout.inhibitory, layout.excitatory, layout.plastic)
    return np.repeat((INHIBITORY, EXCITATORY, PLASTIC), counts)


def _without(extra: str, info: ValidationInfo) -> Board | None:
    """Return the board being validated against if it lacks the named extra, and otherwise None."""
    board = info.context
    return board if isinstance(board, Board) and not getattr(board.extras, extra) else None


def _within(kind: str) -> AfterValidator:
    """Return a validator that holds a bias to the board's range of the given kind."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if isinstance(board := info.context, Board):
            low, high = getattr(board.ranges, kind)
            if not low <= value <= high:
                raise SomchipError(
                    f"{value} is out of range; board '{board.name}' allows {low} to {high}."
                )
        return value

    return AfterValidator(check)


def _positive(time: Time) -> Time:
    """Return the time unchanged, or refuse it if it is 0."""
    if time.ms == 0:
        raise SomchipError("a time constant must be above 0 ms.")
    return time


def _ordered(window: tuple[float, float]) -> tuple[float, float]:
    """Return a (low, high) window unchanged, or refuse it if low is above high."""
    if window[0] > window[1]:
        raise SomchipError(f"{window[0]} is above {window[1]}. Give the lower threshold first.")
    return window


_TimeConstant = Annotated[Time, AfterValidator(_positive)]
_Potential = Annotated[float, _within("potential")]
_Injection = Annotated[float, _within("injection")]
_Calcium = Annotated[float, _within("calcium")]
_Window = Annotated[tuple[_Calcium, _Calcium], AfterValidator(_ordered)]
Weight = Annotated[float, Field(ge=0), _within("weight")]


class Neuron(Record):
    """``tau_m dV/dt = I + injection - A - V - tau_m leak``, plus noise.

    ``ohmic: false`` drops the ``-V``, which leaves the constant leak alone. ``noise`` is the
    standard deviation that an ohmic membrane settles to. Each spike adds ``adaptation`` to the
    current A, which decays with ``tau_adaptation``.
    """

    tau_m: Annotated[_TimeConstant, _within("tau_m")] = Time("10 ms")
    refractory: Annotated[Time, _within("refractory")] = Time("2 ms")
    threshold: Annotated[float, Field(gt=0), _within("threshold")] = 1
    reset: _Potential = 0
    floor: Annotated[_Potential, Field(le=0)] = _USUAL_FLOOR
    injection: _Injection = 0
    leak: Annotated[Rate, _within("leak")] = Rate("0 /s")
    ohmic: bool = True
    noise: Annotated[float, Field(ge=0), _within("noise")] = 0
    adaptation: Annotated[float, Field(ge=0), _within("adaptation")] = optional(0)
    tau_adaptation: Annotated[_TimeConstant, _within("tau_adaptation")] = optional(Time("100 ms"))

    @model_validator(mode="after")
    def _check_reset(self) -> "Neuron":
        if not self.floor <= self.reset < self.threshold:
            raise BadKeyError(
                f"the reset, {self.reset}, must be at or above the floor, {self.floor}, and "
                f"below the threshold, {self.threshold}.",
                ("reset",),
            )
        return self

    @model_validator(mode="after")
    def _check_extras(self, info: ValidationInfo) -> "Neuron":
        if board := _without("floor", info):
            _check_floor(self.on(board), board)
        if (board := _without("noise", info)) and self.noise:
            raise BadKeyError(
                f"the noise is {self.noise}, but board '{board.name}' has no bias for "
                "noise. Leave it out, and send random input events instead.",
                ("noise",),
            )
        return self

    def on(self: N, board: Board) -> N:
        """Return these biases adapted to a board.

        If the board has no bias for the floor and the floor is at its default, it is moved to the
        reset.
        """
        # By its value, since a record that was copied or stored no longer knows what was given.
        defaults = _USUAL_FLOOR, max(_USUAL_FLOOR * self.threshold, board.ranges.potential[0])
        if board.extras.floor or self.floor not in defaults or self.reset > 0:
            return self
        return self.model_copy(update={"floor": self.reset})


def _check_floor(neuron: Neuron, board: Board, *within: str) -> None:
    """Refuse a floor that differs from the reset, for a board that has no bias for the floor."""
    if neuron.reset > 0:
        raise BadKeyError(
            f"the reset is {neuron.reset}, but on board '{board.name}' it is also the floor, "
            "which is at most 0. Lower the reset, the threshold and the injection by that much.",
            (*within, "reset"),
        )
    if neuron.floor != neuron.reset:
        raise BadKeyError(
            f"the floor is {neuron.floor}, but board '{board.name}' has no bias for it: the "
            f"membrane cannot fall below its reset, {neuron.reset}. Leave the floor out, or make "
            "the two equal.",
            (*within, "floor"),
        )


class Filter(Record):
    """``rise ds1/dt = -s1`` and ``tau ds2/dt = s1 - s2``. An event adds its weight to s1."""

    tau: Annotated[_TimeConstant, _within("tau_synapse")] = Time("5 ms")
    rise: Annotated[_TimeConstant, _within("rise")] | None = None

    @model_validator(mode="after")
    def _check_rise(self, info: ValidationInfo) -> "Filter":
        board = _without("rise", info)
        if board and not math.isclose(self.rise_ms * FALL_TO_RISE, self.tau.ms):
            raise BadKeyError(
                f"the rise time is {self.rise}, but board '{board.name}' has no bias for "
                f"it: it is a fifth of tau, here {self.tau.ms / FALL_TO_RISE:g} ms. Leave it out.",
                ("rise",),
            )
        return self

    @property
    def rise_ms(self) -> float:
        """The rise time, which is a fifth of the fall time unless given."""
        return self.tau.ms / FALL_TO_RISE if self.rise is None else self.rise.ms


class Inhibitory(Filter):
    """The inhibitory slots share one weight."""

    weight: Weight = 0


class Excitatory(Filter):
    """Each excitatory slot has a weight and a depth of depression; none given means all off.

    A synapse passes on its weight times what it has left. Each event uses up the share
    ``depression`` of that, and it comes back with the board's ``plasticity.tau_recovery``.
    """

    weights: tuple[Weight, ...] = ()
    depression: tuple[Share, ...] = optional(())


class Plastic(Filter):
    """Efficacy runs from ``low * weight`` at state 0 to ``weight`` at state 1."""

    weight: Weight = 0
    low: Share = 0


class Learning(Record):
    """The Brader-Senn-Fusi rule. Defaults are the values attributed to Brader et al. (2007).

    At a presynaptic event the state rises by ``a`` if V > ``theta_v`` and calcium is inside
    ``up``, or falls by ``b`` if V <= ``theta_v`` and calcium is inside ``down``. Where efficacy
    is binary, the state also drifts away from ``theta_state``, at the board's default rate
    unless ``drift`` is given. ``enabled: false`` stops the jumps, not the drift.
    """

    enabled: bool = True
    theta_v: _Potential = 0.8
    a: Share = 0.1
    b: Share = 0.1
    tau_calcium: Annotated[_TimeConstant, _within("tau_calcium")] = Time("60 ms")
    calcium_jump: Annotated[_Calcium, Field(ge=0)] = 1
    up: _Window = (3, 13)
    down: _Window = (3, 4)
    theta_state: Share = 0.5
    drift: Annotated[Rate, _within("drift")] | None = None

    @model_validator(mode="after")
    def _check_windows(self, info: ValidationInfo) -> "Learning":
        board = info.context
        shared = isinstance(board, Board) and board.plasticity.one_lower_threshold
        if shared and self.up[0] != self.down[0]:
            raise BadKeyError(
                f"the up window starts at {self.up[0]} and the down window at {self.down[0]}, "
                "but this board has one lower calcium threshold for both. Make them equal.",
                ("down",),
            )
        return self


class Wiring(Record):
    """The hard-wired connections, all off by default.

    ``neighbours`` holds the weights to a neuron itself and to its 1st, 2nd and 3rd neighbours;
    ``closed`` joins the ends of the array. The pool takes no part in them: it hears every other
    neuron through ``to_pool`` and inhibits them through ``from_pool``.
    """

    neighbours: tuple[Weight, Weight, Weight, Weight] = (0, 0, 0, 0)
    closed: bool = False
    to_pool: Weight = 0
    from_pool: Weight = 0
    pool_injection: _Injection | None = None

    @model_validator(mode="after")
    def _check_neighbours(self, info: ValidationInfo) -> "Wiring":
        if isinstance(board := info.context, Board) and not self.fits(board):
            raise BadKeyError(
                f"third neighbours have weight {self.neighbours[3]}, but on board '{board.name}' "
                f"they share the second's bias and get half of it, {self.neighbours[2] / 2}. Use "
                "that, or keep the projection on the mapper with 'wired: false'.",
                ("neighbours",),
            )
        return self

    def fits(self, board: Board) -> bool:
        """Return whether the board has the biases needed for these weights."""
        return board.extras.wires or math.isclose(2 * self.neighbours[3], self.neighbours[2])

    @property
    def weights(self) -> tuple[float, ...]:
        """The neighbour weights, then ``to_pool`` and ``from_pool``."""
        return (*self.neighbours, self.to_pool, self.from_pool)


class Biases(Record):
    """All that is set on one chip. Multiplexer setting m gives every 2^m-th neuron 2^m rows."""

    neuron: Neuron = Neuron()
    inhibitory: Inhibitory = Inhibitory()
    excitatory: Excitatory = Excitatory()
    plastic: Plastic = Plastic()
    learning: Learning = Learning()
    wiring: Wiring = Wiring()
    multiplexer: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check_extras(self, info: ValidationInfo) -> "Biases":
        if board := _without("floor", info):
            _check_floor(self.neuron, board, "neuron")
        return self

    def on(self, board: Board) -> "Biases":
        """Return these biases adapted to a board, as `Neuron.on` describes."""
        return self.model_copy(update={"neuron": self.neuron.on(board)})

    def within(self, board: Board) -> "Biases":
        """Return these biases with each one moved to the nearest value that a board allows."""

        def held(value: Any, kind: str) -> Any:
            """Return a value, or each of a tuple, clipped to the range `kind`. None stays None."""
            low, high = getattr(board.ranges, kind)
            if isinstance(value, tuple):
                return tuple(held(each, kind) for each in value)
            return None if value is None else min(max(value, low), high)

        groups = {}
        for name, group in self:
            keys = (
                {key: value for key, value in group if key in _RANGES}
                if name != "multiplexer"
                else {}
            )
            if changes := {k: new for k, v in keys.items() if (new := held(v, _RANGES[k])) != v}:
                groups[name] = group.model_copy(update=changes)
        return self.model_copy(update=groups)

    @property
    def filters(self) -> tuple[Filter, Filter, Filter]:
        """The synapse classes in the order of their slots."""
        return self.inhibitory, self.excitatory, self.plastic

    def slot_weights(self, layout: Layout) -> list[float]:
        """Return the weight bias of each slot in a row."""
        return [
            *[self.inhibitory.weight] * layout.inhibitory,
            *(self.excitatory.weights or [0.0] * layout.excitatory),
            *[self.plastic.weight] * layout.plastic,
        ]

    def injections(self, layout: Layout) -> Floats:
        """Return the injection bias of each neuron. The pool may have one of its own."""
        injections = np.full(layout.neurons, self.neuron.injection, np.float64)
        if self.wiring.pool_injection is not None:
            injections[layout.first_pool_neuron :] = self.wiring.pool_injection
        return injections

    def depths(self, layout: Layout) -> tuple[float, ...]:
        """Return the depth of depression of each excitatory slot."""
        return self.excitatory.depression or (0.0,) * layout.excitatory
