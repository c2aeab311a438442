"""A map's spec: the keys that define its neurons, its inputs and its training.

A *spec* is the YAML file of a self-organising map's settings. Each class here is one section of it.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeInt, PositiveInt, model_validator

from somchip.hwmodel.biases import Filter, Learning, Neuron, Plastic, Weight
from somchip.hwmodel.errors import BadKeyError, SomchipError, counted
from somchip.hwmodel.records import Floats, Record, Share, optional
from somchip.hwmodel.units import TICKS_PER_S, Rate, Time
from somchip.io.documents import Document
from somchip.io.tables.sheet import MAX_COLUMNS
from somchip.mapping.network import USUAL_WAIT, GridShape, Levels, States, Wait
from somchip.pipeline.task import ShapeLike, TaskSpec
from somchip.tasks.map.scaling import ScalingRule


def even_grid(values: int, dimensions: int) -> Floats:
    """Return all combinations of evenly spaced values, of the shape (points, dimensions).

    Ten values run from 0.05 to 0.95. The first dimension changes slowest.
    """
    return np.asarray((np.indices((values,) * dimensions).reshape(dimensions, -1).T + 0.5) / values)


class Distribution(Record):
    """The training patterns: evenly spaced values in each dimension, each with a probability.

    Attributes:
        values: How many values each dimension has. By default, the encoder's tuning centres.
        lower_half: The probability that a value is below 0.5, in each dimension on its own.
        without: A box that is left out, as a lowest and a highest value for each dimension.
    """

    values: int | None = Field(default=None, ge=2, le=256)
    lower_half: Share = 0.5
    without: tuple[tuple[Share, Share], ...] | None = None

    def patterns(self, bank: int, dimensions: int) -> tuple[Floats, Floats]:
        """Return the patterns, shape (patterns, dimensions), and their relative probabilities."""
        patterns = even_grid(self.values or bank, dimensions)
        chances = np.prod(1 + np.sign(patterns - 0.5) * (1 - 2 * self.lower_half), axis=1)
        if self.without is not None:
            if len(self.without) != dimensions:
                raise SomchipError(
                    f"'without' has {counted(len(self.without), 'range')}, but the input has "
                    f"{counted(dimensions, 'dimension')}. Give one for each."
                )
            lowest, highest = np.transpose(self.without)
            if (lowest > highest).any():
                raise SomchipError("give the lowest value of each range of 'without' first.")
            chances[((patterns >= lowest) & (patterns <= highest)).all(axis=1)] = 0
        if not chances.any():
            raise SomchipError("no pattern is left to train on. Leave out a smaller box.")
        return patterns, chances


class Change(Record):
    """A switch to other training patterns, after the share `at` of training."""

    at: Annotated[Share, Field(gt=0, lt=1)] = 0.5
    inputs: Distribution = Distribution()


MAX_STEPS = 10**9
#: Two inputs could say only which half of its range a feature is in.
_SMALLEST_BANK = 3


def _ring_or_sheet(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape unchanged, or refuse it unless it has one or two sides of 2 or more."""
    if len(shape) > 2 or min(shape) < 2:
        raise SomchipError("a map has one or two sides, each of 2 neurons or more.")
    return shape


def _whole_ticks(time: Time) -> Time:
    """Return the time unchanged, or refuse it unless it is a whole number of ticks above 0."""
    if time.ticks == 0:
        raise SomchipError("this must be longer than 0 ms.")
    return time


class Grid(Record):
    """The map's neurons. Unless it is a table, the input has one dimension for each side.

    `shape` is the number of neurons along each side. With `wrap`, the ends of each side are joined.
    """

    shape: Annotated[GridShape, AfterValidator(_ring_or_sheet)]
    wrap: bool = True

    @property
    def size(self) -> int:
        """How many neurons the map has."""
        return math.prod(self.shape)

    def reshaped(self, shape: ShapeLike) -> "Grid":
        """Return the grid with the shape that ``--shape`` asks for."""
        keys = {"shape": shape, "wrap": self.wrap}
        return Document(keys, {(): f"--shape {shape}"}).validate(type(self))


class Oscillator(Record):
    """An input layer made of chip neurons, which one inhibitory neuron makes fire in cycles.

    The host sends steady rates. The best-tuned input gets the current `strongest`, as a regular
    train at `rate`. The excess over threshold then falls geometrically with the encoder's distance
    term, down to `weakest`. `excitation` is the weight from each input to the inhibitory pacemaker,
    and `inhibition` the weight back.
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

    An input at distance d from the value fires after ``span * min(d / reach, 1) ** power``,
    d being 1 at the largest distance there can be. With an `oscillator` the chip makes the
    latencies itself, and `cycle` is the period that it is expected to keep.
    """

    bank: int = Field(default=10, ge=2, le=64)
    cycle: Annotated[Time, AfterValidator(_whole_ticks)] = Time("25 ms")
    span: Time | None = None
    power: float = Field(gt=0, le=10)
    reach: float = Field(default=1, gt=0, le=1)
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
    """The excitatory or the inhibitory lateral synapse. `weight` is its strongest connection's."""

    weight: Weight


class Annealing(Record):
    """The radius falls to `final` in a smoothed step (thesis, equation 4.5).

    `centre` places the step, as a share of training, and a higher `order` makes it sharper. The
    mapper table is rewritten for each of `stages` equal parts of training. The jumps a and b fall
    along the same curve, to the share `learning` of their first values.
    """

    final: float = Field(gt=0)
    learning: Share = 1
    centre: Annotated[Share, Field(gt=0)] = 0.5
    order: float = Field(default=2, gt=0, le=100)
    stages: int = Field(default=10, ge=2, le=1000)


class Pool(Record):
    """Shared inhibitory neurons, with the map's biases, in place of the profile's surround.

    Each hears every map neuron with the weight `excitation`. Together they inhibit every map
    neuron with the lateral inhibition's weight.
    """

    neurons: int = Field(default=1, ge=1, le=64)
    excitation: Annotated[Weight, Field(gt=0)]


class Lateral(Record):
    """The map's lateral connections, whose strength is a difference of Gaussians G of distance.

    At a distance of d neurons it is ``(1 + surround) G(d, radius) - surround G(d, spread *
    radius)``. Connections below the share `weakest` of the strongest of their sign are not made.
    """

    radius: float = Field(gt=0)
    schedule: Annealing | None = None
    surround: float = Field(default=5, ge=0)
    spread: float = Field(default=7, gt=1)
    weakest: Share = optional(0)
    excitation: LateralPart
    inhibition: LateralPart
    levels: Levels = 8
    wait: Wait = USUAL_WAIT
    pool: Pool | None = Field(default=None, exclude_if=lambda pool: pool is None)

    @model_validator(mode="after")
    def _check_pool(self) -> "Lateral":
        if self.pool and not self.inhibition.weight:
            raise BadKeyError("a pool needs a weight above 0.", ("inhibition", "weight"))
        return self


class Training(Record):
    """How long a map trains. A step shows one pattern, drawn from `inputs`, for `cycles` cycles.

    A `pause` after each step lets calcium fall, so that its winners do not learn the next pattern.
    """

    steps: NonNegativeInt = Field(default=4000, le=MAX_STEPS)
    cycles: int = Field(default=5, ge=1, le=1000)
    pause: Time = Time("0 ms")
    inputs: Distribution = Distribution()
    change: Change | None = None

    @model_validator(mode="after")
    def _check_pause(self) -> "Training":
        if self.pause.ms > 10_000:
            raise BadKeyError(f"{self.pause} is over the limit of 10 s.", ("pause",))
        return self

    def step_ticks(self, cycle: Time) -> int:
        """Return the length of a step with its pause, in ticks."""
        return self.cycles * cycle.ticks + self.pause.ticks


class Tabular(Record):
    """The map learns the rows of a table, with a bank of inputs for each feature.

    Attributes:
        features: How many there are. Training takes this from the data. The plastic weight is
            shared out among them, so that a neuron receives as much from any table.
        inputs: With few features, the banks grow up to this many inputs in all, and share
            out the weight too. Ten inputs could tell only some fifteen values apart.
        most_inputs: With many, the banks shrink to stay within this many, down to three inputs.
        labelling: A training row labels each neuron by ``exp(-n / labelling)``, n being how many
            neurons fired before that one.
        voting: The same for a neuron's say in a row's label. Near 0, the winner decides alone.
    """

    features: int = Field(default=4, ge=1, le=MAX_COLUMNS)
    inputs: int = Field(default=0, ge=0, le=64)
    most_inputs: PositiveInt | None = optional(None)
    scaling: ScalingRule = ScalingRule()
    labelling: float = Field(default=1, ge=0.01, le=1000)
    voting: float = Field(default=1, ge=0.01, le=1000)


class Spec(TaskSpec):
    """A map, its biases and its training. `board` is the one to use unless told otherwise."""

    map: Grid
    encoder: Encoder
    neuron: Neuron
    plastic: Feedforward
    learning: Learning
    lateral: Lateral
    training: Training = Training()
    table: Tabular | None = None

    @property
    def dimensions(self) -> int:
        """How many values a pattern has."""
        return self.table.features if self.table else len(self.map.shape)

    @property
    def bank(self) -> int:
        """How many inputs each of those values has."""
        usual, table = self.encoder.bank, self.table
        if not table:
            return usual
        if table.most_inputs:
            usual = min(usual, max(table.most_inputs // table.features, _SMALLEST_BANK))
        return max(usual, table.inputs // table.features)

    @property
    def circular(self) -> bool:
        """Whether a pattern's values wrap. A table's do not, even on a map that does."""
        return self.map.wrap and not self.table

    @model_validator(mode="after")
    def _check_table(self) -> "Spec":
        if self.table and self.encoder.oscillator:
            raise BadKeyError("a table needs the host's encoder.", ("encoder", "oscillator"))
        if self.table and (self.training.change or self.training.inputs != Distribution()):
            raise BadKeyError(
                "a table's rows are its inputs. Remove these.", ("training", "inputs")
            )
        return self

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

    def resized(self, shape: ShapeLike) -> "Spec":
        """Return the spec for another grid, with weights scaled to keep each neuron's input."""
        old, new = self.map, self.map.reshaped(shape)
        if new == old:
            return self
        stretch, thinning = max(new.shape) / max(old.shape), old.size / new.size
        lateral, schedule = self.lateral, self.lateral.schedule
        if self.table:  # it ends with a few winners on any grid, so only the first radius grows
            radius = max(lateral.radius * stretch, schedule.final) if schedule else lateral.radius
            pull = lateral.excitation.replace(weight=lateral.excitation.weight * min(thinning, 1))
            return self.replace(map=new, lateral=lateral.replace(radius=radius, excitation=pull))
        # A pool fires once however many neurons excite it.
        inhibition = lateral.inhibition.weight * (1 if lateral.pool else thinning)
        return self.replace(
            map=new,
            plastic=self.plastic.replace(
                weight=self.plastic.weight * len(old.shape) / len(new.shape)
            ),
            lateral=lateral.replace(
                radius=lateral.radius * stretch,
                schedule=schedule and schedule.replace(final=schedule.final * stretch),
                excitation=lateral.excitation.replace(weight=lateral.excitation.weight * thinning),
                inhibition=lateral.inhibition.replace(weight=inhibition),
                # Where more neurons fire together, coarser weights average out just as well.
                levels=min(lateral.levels, math.ceil(lateral.levels * thinning)),
            ),
        )
