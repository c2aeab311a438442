"""The spec: everything that defines a map and its training."""

import math
from typing import Annotated

from pydantic import AfterValidator, Field, NonNegativeInt, model_validator

from somchip.hwmodel.biases import Filter, Learning, Neuron, Plastic, Weight
from somchip.hwmodel.errors import BadKeyError, SomchipError
from somchip.hwmodel.records import Record, Share
from somchip.hwmodel.units import TICKS_PER_S, Rate, Time
from somchip.mapping.network import Levels, States
from somchip.mapping.patterns import Shape
from somchip.som.distribution import Change, Distribution

MAX_STEPS = 10**9


def _ring_or_sheet(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) > 2 or min(shape) < 2:
        raise SomchipError("a map has one or two sides, each of 2 neurons or more.")
    return shape


def _whole_ticks(time: Time) -> Time:
    if time.ticks == 0:
        raise SomchipError("this must be longer than 0 ms.")
    return time


class Grid(Record):
    """The map's neurons. The input has one dimension for each side."""

    shape: Annotated[Shape, AfterValidator(_ring_or_sheet)]
    wrap: bool = True

    @property
    def size(self) -> int:
        """How many neurons the map has."""
        return math.prod(self.shape)


class Oscillator(Record):
    """The inputs are chip neurons, paced by one inhibitory neuron. The host sends steady rates.

    The best-tuned input gets the current `strongest`, as a regular train at `rate`. The excess
    over threshold then falls geometrically with the encoder's distance term, down to `weakest`.
    `excitation` is the weight from each input to the pacemaker, and `inhibition` the one back.
    """

    strongest: float = Field(default=4, gt=1)
    weakest: float = Field(default=2, gt=1)
    rate: Rate = Rate("2 kHz")
    excitation: Annotated[Weight, Field(gt=0)]
    inhibition: Annotated[Weight, Field(gt=0)]

    @model_validator(mode="after")
    def _check(self) -> "Oscillator":
        if self.weakest >= self.strongest:
            raise BadKeyError(f"this must be below the strongest, {self.strongest}.", ("weakest",))
        if not 1 <= self.rate.hz <= TICKS_PER_S:
            raise BadKeyError(f"{self.rate} is outside 1 Hz to one event a tick.", ("rate",))
        return self


class Encoder(Record):
    """A bank of tuned inputs per dimension. Each fires once a cycle, the best tuned first.

    An input at distance d from the value fires after ``span * (d / reach) ** power``, reach
    being the largest distance there can be. With an `oscillator` the chip makes the latencies
    itself, and `cycle` is the period that it is expected to keep.
    """

    bank: int = Field(default=10, ge=2, le=64)
    cycle: Annotated[Time, AfterValidator(_whole_ticks)] = Time("25 ms")
    span: Time | None = None
    power: float = Field(gt=0, le=10)
    oscillator: Oscillator | None = None

    @model_validator(mode="after")
    def _check_span(self) -> "Encoder":
        if self.cycle.ms > 1000:
            raise BadKeyError(f"{self.cycle} is over the limit of 1000 ms.", ("cycle",))
        if (self.span is None) == (self.oscillator is None):
            raise BadKeyError("give either a 'span' or an 'oscillator', and set the other to null.")
        if self.span and round(self.span.ms * self.cycle.ticks / self.cycle.ms) >= self.cycle.ticks:
            raise BadKeyError(f"{self.span} must end inside the {self.cycle} cycle.", ("span",))
        return self


class Feedforward(Plastic):
    """The plastic synapses: `synapses` from each input to each map neuron."""

    weight: Annotated[Weight, Field(gt=0)]
    synapses: int = Field(default=1, ge=1, le=4096)
    state: States
    match_at: Time | None = None


class LateralPart(Filter):
    """One sign of the lateral profile. `weight` is that of its strongest connection."""

    weight: Weight


class Schedule(Record):
    """The radius falls to `final` in a smoothed step (thesis, equation 4.5).

    `centre` places the step, as a share of training, and a higher `order` makes it sharper. The
    mapper table is rewritten for each of `stages` equal parts of training.
    """

    final: float = Field(gt=0)
    centre: Annotated[Share, Field(gt=0)] = 0.5
    order: float = Field(default=2, gt=0, le=100)
    stages: int = Field(default=10, ge=2, le=1000)


class Lateral(Record):
    """``(1 + surround) G(d, radius) - surround G(d, spread * radius)``, with d in neurons."""

    radius: float = Field(gt=0)
    schedule: Schedule | None = None
    surround: float = Field(default=5, ge=0)
    spread: float = Field(default=7, gt=1)
    excitation: LateralPart
    inhibition: LateralPart
    levels: Levels = 8


class Training(Record):
    """A step shows one pattern, drawn from `inputs`, for `cycles` cycles."""

    steps: NonNegativeInt = Field(default=4000, le=MAX_STEPS)
    cycles: int = Field(default=5, ge=1, le=1000)
    inputs: Distribution = Distribution()
    change: Change | None = None


class Spec(Record):
    """A map, its biases and its training. `board` is the one to use unless told otherwise."""

    name: str = Field(min_length=1)
    board: str = "chip128"
    map: Grid
    encoder: Encoder
    neuron: Neuron
    plastic: Feedforward
    learning: Learning
    lateral: Lateral
    training: Training = Training()

    @model_validator(mode="after")
    def _check_inputs(self) -> "Spec":
        phases: dict[tuple[str, ...], Distribution] = {("inputs",): self.training.inputs}
        if self.training.change:
            phases["change", "inputs"] = self.training.change.inputs
        for path, inputs in phases.items():
            try:
                inputs.patterns(self.encoder.bank, len(self.map.shape))
            except SomchipError as error:
                raise BadKeyError(str(error), ("training", *path)) from None
        return self

    def resized(self, shape: tuple[int, ...]) -> "Spec":
        """This spec on another grid, scaled so that a neuron receives about as much as before."""
        old, new = self.map, self.map.replace(shape=shape)
        if new == old:
            return self
        stretch, thinning = max(new.shape) / max(old.shape), old.size / new.size
        lateral, schedule = self.lateral, self.lateral.schedule
        return self.replace(
            map=new,
            plastic=self.plastic.replace(
                weight=self.plastic.weight * len(old.shape) / len(new.shape)
            ),
            lateral=lateral.replace(
                radius=lateral.radius * stretch,
                schedule=schedule and schedule.replace(final=schedule.final * stretch),
                excitation=lateral.excitation.replace(weight=lateral.excitation.weight * thinning),
                inhibition=lateral.inhibition.replace(weight=lateral.inhibition.weight * thinning),
                # Where more neurons fire together, coarser weights average out just as well.
                levels=min(lateral.levels, math.ceil(lateral.levels * thinning)),
            ),
        )
