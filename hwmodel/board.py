"""`Board`: the layout, limits and mismatch sizes of a kind of board.

The values for the bundled boards are in `boards/`. A *twin* is a board that also holds the
`Measured` circuits of one real instance.
"""

from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator

from somchip.hwmodel.errors import BadKeyError, counted
from somchip.hwmodel.records import Floats, Record, Share, optional
from somchip.hwmodel.units import TICK_MS, TICKS_PER_S, Rate, Time

#: The furthest that a factor may be from 1, either way.
_WIDEST = 10_000


class Measurement(Record):
    """The measured factors of one source of mismatch, such as `tau_m`, on a twin.

    `factors` is text, with a line of numbers for each neuron. A dead circuit has 0.

    Attributes:
        spread_error: The standard error of the spread of the factors.
        error: The standard error of one factor, as a share of it.
    """

    spread_error: NonNegativeFloat
    error: NonNegativeFloat | None = optional(None)
    factors: str = Field(repr=False)

    @property
    def values(self) -> Floats:
        """Each circuit's multiple of its nominal value, shape (neurons, circuits per neuron)."""
        return _parse_factors(self.factors)


class Measured(Record):
    """What instance 0 of a twin has in place of drawn mismatch.

    Attributes:
        board: The name of the board whose instance number `chip` was measured.
        jump: For each neuron, its synapses' upward steps of learning, then their downward ones.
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
    injection: Measurement | None = optional(None)
    leak: Measurement | None = optional(None)
    #: Each neuron's offset on ``theta_v``, plus 1.
    comparator: Measurement | None = optional(None)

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


def factors_as_text(factors: Floats) -> str:
    """Return an array with a row for each neuron as text, in the form of `Measurement.factors`."""
    rows = factors.reshape(len(factors), -1).tolist()
    return "".join(" ".join(f"{value:.4f}" for value in row) + "\n" for row in rows)


@lru_cache(maxsize=64)
def _parse_factors(text: str) -> Floats:
    """Return the text as a read-only matrix. Raise `ValueError` if it has bad values."""
    values = np.array([line.split() for line in text.splitlines() if line.strip()], np.float64)
    if not np.all((values == 0) | ((values >= 1 / _WIDEST) & (values <= _WIDEST))):
        raise ValueError
    values.setflags(write=False)
    return values


MismatchSource = Literal[
    "weight",
    "jump",
    "calcium_jump",
    "tau_m",
    "tau_calcium",
    "threshold",
    "tau_synapse",
    "refractory",
    "adaptation",
    "tau_adaptation",
    "depression",
    "tau_recovery",
    "drift",
    "injection",
    "comparator",
    "window",
    "chip",
    "outliers",
]
MISMATCH_SOURCES: tuple[MismatchSource, ...] = get_args(MismatchSource)

MAX_SYNAPSES = 1 << 23
MAX_QUEUE = 1 << 20
#: How many times too slow the membrane of an outlier is (Büchel et al. 2021 found 2.5 to 3).
OUTLIER_SLOWNESS = 2.7
#: The mapper of Fasnacht and Indiveri (2011): its events a second, and its look-ups in a tick.
_KNOWN_RATE_HZ, _KNOWN_LOOK_UPS = 66e6, 125
#: More than this in a tick is as good as no limit, and products of two still fit 64 bits.
_MOST_PER_TICK = 1 << 30
_RECOVERY = Time("0.1 ms"), Time("10 s")


def _per_tick(amount: float) -> int:
    """Return an amount per tick, rounded down to a whole number and capped."""
    return int(min(round(amount, 6), _MOST_PER_TICK))


class Layout(Record):
    """The neurons and synapses of one chip.

    Each neuron has a row of synapse slots: the inhibitory ones first, then the excitatory, then the
    plastic.
    """

    neurons: int = Field(ge=2, le=4096)
    inhibitory: int = Field(ge=1, le=16)
    excitatory: int = Field(ge=1, le=16)
    plastic: int = Field(ge=1, le=480)
    pool: NonNegativeInt
    #: How often rows can be merged in pairs, to give one neuron the synapses of several.
    max_multiplexer: int = Field(ge=0, le=12)

    @model_validator(mode="after")
    def _check(self) -> "Layout":
        if self.neurons & (self.neurons - 1):
            raise BadKeyError(f"{self.neurons} is not a power of two.", ("neurons",))
        if self.pool >= self.neurons:
            raise BadKeyError(f"the pool must be smaller than {self.neurons} neurons.", ("pool",))
        if self.max_multiplexer > self.neuron_bits:
            raise BadKeyError(
                f"{self.neurons} rows can be merged at most {self.neuron_bits} times.",
                ("max_multiplexer",),
            )
        return self

    @property
    def fixed(self) -> int:
        """The number of fixed synapses in a row, and so the index of the first plastic slot."""
        return self.inhibitory + self.excitatory

    @property
    def slots(self) -> int:
        """The number of synapses in a row."""
        return self.fixed + self.plastic

    @property
    def first_pool_neuron(self) -> int:
        """The index of the first neuron of the inhibitory pool, which ends the array."""
        return self.neurons - self.pool

    @property
    def neuron_bits(self) -> int:
        """Width of a neuron's number in an address."""
        return (self.neurons - 1).bit_length()

    @property
    def slot_bits(self) -> int:
        """Width of a slot's number in an address."""
        return (self.slots - 1).bit_length()


class Mapper(Record):
    """The address-event mapper and the bus around it.

    With a `queue`, that many source events can wait, and the rates hold them back. Without one,
    every event arrives at once, and the rates only say when the bus would be overloaded.

    Attributes:
        rows: How many entries the routing table can hold.
        probability_bits: The width of a row's probability code.
        event_rate: The most events that the mapper sends, and `chip_event_rate` that a chip takes.
        channels: How many chips the bus can address.
    """

    rows: PositiveInt
    probability_bits: int = Field(ge=1, le=8)
    event_rate: Rate
    chip_event_rate: Rate
    channels: int = Field(ge=1, le=1024)
    #: The bit of an address at which its channel number starts.
    shift: int = Field(ge=1, le=20)
    queue: int | None = optional(None, ge=1, le=MAX_QUEUE)
    look_up: Time | None = optional(None)

    @model_validator(mode="after")
    def _check(self) -> "Mapper":
        if not self.look_ups_per_tick:
            raise BadKeyError(
                f"a look-up takes {self.look_up}; the limit is one tick, {TICK_MS} ms.",
                ("look_up",),
            )
        for key in ("event_rate", "chip_event_rate") if self.queue else ():
            if (rate := getattr(self, key)).hz < TICKS_PER_S:
                raise BadKeyError(
                    f"{rate} is less than one event in a tick, so the queue would never move. "
                    f"Use {TICKS_PER_S // 1000} kHz or more.",
                    (key,),
                )
        return self

    @property
    def events_per_tick(self) -> int:
        """The whole events that the mapper sends in a tick in which it looks nothing up."""
        return _per_tick(self.event_rate.hz / TICKS_PER_S)

    @property
    def chip_events_per_tick(self) -> int:
        """The whole events that one chip takes in a tick."""
        return _per_tick(self.chip_event_rate.hz / TICKS_PER_S)

    @property
    def look_ups_per_tick(self) -> int:
        """The source events that the mapper looks up in a tick in which it sends nothing.

        A look-up takes `look_up`, or else 0.8 us. Above 66 MHz, that time shrinks as the rate
        grows.
        """
        if self.look_up is None:
            return _per_tick(_KNOWN_LOOK_UPS * max(1, self.event_rate.hz / _KNOWN_RATE_HZ))
        return _per_tick(TICK_MS / self.look_up.ms if self.look_up.ms else _MOST_PER_TICK)

    @property
    def look_up_share(self) -> float:
        """The share of a tick that one look-up takes."""
        return 0 if self.look_up == Time("0 ms") else 1 / self.look_ups_per_tick

    @property
    def certain(self) -> int:
        """The probability code of a row that passes every event."""
        return (1 << self.probability_bits) - 1


class Plasticity(Record):
    """How a plastic synapse's state becomes its efficacy, and how a depressed synapse recovers."""

    efficacy: Literal["graded", "binary"]
    #: Whether upward and downward learning share their lower calcium threshold.
    one_lower_threshold: bool
    default_drift: Rate
    #: The chip has no bias for this, so it belongs to the board.
    tau_recovery: Time = optional(Time("200 ms"))

    @model_validator(mode="after")
    def _check(self) -> "Plasticity":
        low, high = _RECOVERY
        if not low <= self.tau_recovery <= high:
            raise BadKeyError(
                f"{self.tau_recovery} is out of range; use {low} to {high}.", ("tau_recovery",)
            )
        return self

    @property
    def binary(self) -> bool:
        """Whether efficacy is high or low, and states drift."""
        return self.efficacy == "binary"


class Extras(Record):
    """Features that the model has and the real chip lacks. A board refuses those that are off."""

    #: A floor below the reset.
    floor: bool = True
    #: A rise time other than a fifth of the fall time.
    rise: bool = True
    noise: bool = True
    #: The chip's hard-wired connections get a weight of their own for third neighbours, and share
    #: their time constants with the synapses.
    wires: bool = True


class Mismatch(Record):
    """Coefficients of variation between circuits that share a bias.

    Attributes:
        injection: Of each neuron's injection, and of its leak. The injection counts from the
            reset, so a rest above the reset varies too.
        comparator: The standard deviation of each neuron's offset on ``theta_v``, as a share of
            the distance from reset to threshold, and of each synapse's on ``theta_state``.
        window: Of each neuron's calcium thresholds, and of each synapse's low efficacy.
        chip: From chip to chip, of each shared time constant, weight and refractory time.
        outliers: The share of neurons whose membrane is `OUTLIER_SLOWNESS` times too slow.
    """

    scale: float = Field(ge=0, le=10)
    #: The seed of the fabrication. Another lot gives other instances.
    lot: int = Field(ge=0, lt=2**63)
    weight: Share
    jump: Share
    calcium_jump: Share
    tau_m: Share
    tau_calcium: Share
    threshold: Share
    tau_synapse: Share
    refractory: Share
    adaptation: Share = optional(0.2)
    tau_adaptation: Share = optional(0.15)
    depression: Share = optional(0.2)
    tau_recovery: Share = optional(0.15)
    drift: Share = optional(0)
    injection: Share = optional(0)
    comparator: Share = optional(0)
    window: Share = optional(0)
    chip: Share = optional(0)
    outliers: Share = optional(0)
    only: MismatchSource | None = None

    def spread(self, source: MismatchSource) -> float:
        """Return the coefficient of variation of one source, with `scale` and `only` applied.

        It is 0 if `only` names another source.
        """
        return float(self.scale * getattr(self, source)) if self.only in (None, source) else 0


class Conditions(Record):
    """What the circuits suffer while they run, whatever their biases.

    Attributes:
        noise: The standard deviation of each membrane's noise, as a share of the threshold.
        warming: The share by which all time constants have shrunk since calibration.
    """

    noise: Share = 0
    warming: float = Field(default=0, ge=0, le=0.9)


class Dead(Record):
    """Circuits that do nothing: those listed, and a random share of all.

    `neurons` lists (chip, neuron) pairs, and `synapses` lists (chip, neuron, slot) triples.
    """

    neurons: tuple[tuple[NonNegativeInt, NonNegativeInt], ...] = ()
    synapses: tuple[tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt], ...] = ()
    share: Share = 0


class Ranges(Record):
    """The lowest and highest value of each kind of bias."""

    tau_m: tuple[Time, Time]
    refractory: tuple[Time, Time]
    tau_synapse: tuple[Time, Time]
    rise: tuple[Time, Time]
    tau_calcium: tuple[Time, Time]
    threshold: tuple[float, float]
    potential: tuple[float, float]
    injection: tuple[float, float]
    leak: tuple[Rate, Rate]
    noise: tuple[float, float]
    weight: tuple[float, float]
    calcium: tuple[float, float]
    drift: tuple[Rate, Rate]
    adaptation: tuple[float, float] = optional((0, 100))
    tau_adaptation: tuple[Time, Time] = optional((Time("0.1 ms"), Time("1000 ms")))

    @model_validator(mode="after")
    def _check(self) -> "Ranges":
        for name, (low, high) in self:
            if low > high:
                raise BadKeyError(f"{low} is above {high}. Give the lowest value first.", (name,))
        return self


class Board(Record):
    """A kind of board. With a chip number it is one fabricated instance."""

    name: str = Field(min_length=1)
    chips: PositiveInt
    layout: Layout
    mapper: Mapper
    plasticity: Plasticity
    mismatch: Mismatch
    dead: Dead = Dead()
    ranges: Ranges
    extras: Extras = optional(Extras())
    conditions: Conditions = optional(Conditions())
    #: What makes it a twin.
    measured: Measured | None = optional(None)

    def without_warming(self) -> "Board":
        """Return this board as it is during calibration."""
        if not self.conditions.warming:
            return self
        return self.model_copy(update={"conditions": self.conditions.replace(warming=0)})

    def twin_of(self, board: "Board") -> int | None:
        """Return the number of the instance of `board` that instance 0 of this twin copies.

        Return None if this is no twin of that board, or its mismatch is scaled or restricted.
        """
        whole = self.mismatch.scale == 1 and self.mismatch.only is None
        found = self.measured
        return found.chip if found and whole and found.board == board.name else None

    @model_validator(mode="after")
    def _check_measured(self) -> "Board":
        if self.measured:
            layout = self.layout
            columns = {"tau_synapse": 3, "weight": layout.slots, "jump": 2 * layout.plastic}
            self.measured.check(layout.neurons, columns)
        return self

    @model_validator(mode="after")
    def _check_addresses(self) -> "Board":
        if self.chips > self.mapper.channels:
            raise BadKeyError(
                f"{self.chips} chips need {self.chips} channels; the mapper has "
                f"{self.mapper.channels}. Raise mapper.channels too.",
                ("chips",),
            )
        if (synapses := self.chips * self.layout.neurons * self.layout.slots) > MAX_SYNAPSES:
            raise BadKeyError(
                f"the board has {synapses:,} synapses; the limit is {MAX_SYNAPSES:,}.", ("chips",)
            )
        bits = self.layout.neuron_bits + self.layout.slot_bits
        if bits > self.mapper.shift:
            raise BadKeyError(
                f"a synapse's address takes {bits} bits, so the shift must be at least {bits}.",
                ("mapper", "shift"),
            )
        return self

    @model_validator(mode="after")
    def _check_dead(self) -> "Board":
        sizes = {"chip": self.chips, "neuron": self.layout.neurons, "slot": self.layout.slots}
        for key in ("neurons", "synapses"):
            for position, circuit in enumerate(getattr(self.dead, key)):
                for number, (part, size) in zip(circuit, sizes.items(), strict=False):
                    if number >= size:
                        raise BadKeyError(
                            f"there is no {part} {number}; they run from 0 to {size - 1}.",
                            ("dead", key, position),
                        )
        return self
