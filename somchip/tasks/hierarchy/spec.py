"""A hierarchy's spec: the keys that define its two populations, their biases and their training.

A *hierarchy* is a self-organising map with interneurons that learns objects with binary features.
Its *spec* is the YAML file of its settings. *Biases* are those that a whole chip shares.
"""

import math

from pydantic import Field, model_validator

from somchip.hwmodel.biases import Filter, Learning, Neuron, Weight
from somchip.hwmodel.errors import BadKeyError
from somchip.hwmodel.records import Record, Share
from somchip.hwmodel.units import Time
from somchip.mapping.network import Levels
from somchip.pipeline.task import ShapeLike, TaskSpec
from somchip.tasks.map.spec import Feedforward, Grid, Training

_LONGEST_CYCLE_MS = 1000


class EvenGrid(Grid):
    """A sheet of map neurons that divides into squares of two by two."""

    @model_validator(mode="after")
    def _check_sides(self) -> "EvenGrid":
        if len(self.shape) != 2 or any(side % 2 for side in self.shape):
            raise BadKeyError(
                "interneurons stand amid two by two map neurons, so a hierarchy needs two even "
                "sides, such as 10x10.",
                ("shape",),
            )
        return self


class Phases(Record):
    """The encoder of binary features. Each feature's input fires once a cycle, at a random time.

    That time is within the window `ones` if the object has the feature, and within `zeros` if not.
    In training, each feature is hidden for a whole step with the probability `drop`. Input weights
    are meant for objects of so many `features`, and are scaled for other contexts.
    """

    cycle: Time = Time("25 ms")
    ones: tuple[Time, Time]
    zeros: tuple[Time, Time]
    drop: Share = 0
    features: float = Field(default=4, gt=0)

    @model_validator(mode="after")
    def _check_windows(self) -> "Phases":
        if self.cycle.ms > _LONGEST_CYCLE_MS:
            problem = f"{self.cycle} is over the limit of {_LONGEST_CYCLE_MS} ms."
            raise BadKeyError(problem, ("cycle",))
        for key, (first, last) in (("ones", self.ones), ("zeros", self.zeros)):
            if not first.ticks <= last.ticks < self.cycle.ticks:
                raise BadKeyError(
                    f"{first} to {last} must run forwards, and end inside the {self.cycle} cycle.",
                    (key,),
                )
        return self


class Synapses(Filter):
    """One class of fixed synapse, with its strongest weight onto each population."""

    to_map: Weight
    to_interneurons: Weight


class Surround(Record):
    """The lateral connections: excitation out to `radius`, and inhibition beyond it.

    The radius is a share of the largest distance on the map.
    """

    radius: float = Field(gt=0, lt=1)
    excitation: Synapses
    inhibition: Synapses
    levels: Levels = 1


class Interneurons(Record):
    """One inhibitory neuron amid each two by two map neurons.

    `input_weight` is that of every feature's fixed synapse onto them. `responsiveness` scales
    the lateral weights onto them.
    """

    input_weight: Weight = 0
    responsiveness: float = Field(default=1, ge=0, le=10)


class Testing(Record):
    """Each test pattern is shown for one cycle in each of `trials` trials."""

    trials: int = Field(default=100, ge=1, le=10_000)


class HierarchySpec(TaskSpec):
    """A hierarchy, its biases and its training."""

    map: EvenGrid
    interneurons: Interneurons
    encoder: Phases
    neuron: Neuron
    plastic: Feedforward
    learning: Learning
    lateral: Surround
    training: Training = Training()
    testing: Testing = Testing()

    @model_validator(mode="after")
    def _check_training(self) -> "HierarchySpec":
        for key in ("inputs", "change"):
            if getattr(self.training, key) != getattr(Training(), key):
                problem = "a hierarchy is shown all its objects equally often. Leave this key out."
                raise BadKeyError(problem, ("training", key))
        return self

    @property
    def interneuron_count(self) -> int:
        """How many inhibitory neurons there are."""
        return math.prod(side // 2 for side in self.map.shape)

    def resized(self, shape: ShapeLike) -> "HierarchySpec":
        """Return the spec for another grid, with weights scaled to keep each neuron's input."""
        grid, lateral = self.map.reshaped(shape), self.lateral
        thinning = self.map.size / grid.size
        excitation, inhibition = (
            part.replace(
                to_map=part.to_map * thinning, to_interneurons=part.to_interneurons * thinning
            )
            for part in (lateral.excitation, lateral.inhibition)
        )
        lateral = lateral.replace(excitation=excitation, inhibition=inhibition)
        return self.replace(map=grid, lateral=lateral)
