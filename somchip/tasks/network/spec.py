"""The keys of a network file: the network's own, and those that say how to score it."""

import json
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import field_validator

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import optional
from somchip.hwmodel.units import Rate, Time
from somchip.io.documents import dump
from somchip.io.files import replacing
from somchip.io.folders import check_no_link
from somchip.mapping.network import Name, Network, Population
from somchip.pipeline.task import ShapeLike, TaskSpec
from somchip.tasks.network.coding import Coding, ValueScaling

_MOST_IN_PLACE = 100


class UserNetworkSpec(TaskSpec):
    """The keys that networks and graphs share. Where a key is not set, the data decides.

    Attributes:
        duration: How long a sample lasts, or a run that has no samples.
        coding: How a table's value becomes spikes, after `scaling` has brought it into 0 to 1.
        rate: The spike rate of a value of 1 in the rate code.
        bin: How much of a recording's time makes one step, if that is not the step's own length.
    """

    duration: Time | None = optional(None)
    coding: Coding = optional("rate")
    scaling: ValueScaling | None = optional(None)
    rate: Rate | None = optional(None)
    bin: Time | None = optional(None)


class NetworkSpec(UserNetworkSpec, Network):
    """A network.

    Attributes:
        dt: How long a step of the samples lasts.
        tail: How long after a sample's end the output is still listened to.
        output: The population that answers. By default, the last.
        readout: Whether the neuron with the most spikes wins, or the one that fires first.
    """

    dt: Time = optional(Time("1 ms"))
    tail: Time = optional(Time("20 ms"))
    output: Name | None = optional(None)
    readout: Literal["count", "first"] = optional("count")

    @field_validator("dt")
    @classmethod
    def _check_dt(cls, dt: Time) -> Time:
        if not dt.ms:
            raise SomchipError("a step must last more than 0 ms.")
        return dt

    def network(self) -> Network:
        """Return the network alone, without the keys that say how to score it."""
        return Network.model_construct(**{key: getattr(self, key) for key in Network.model_fields})

    def stated(self, *but: str) -> str:
        """Return, as JSON, the keys that differ from their defaults, except those in `but`."""
        plain = tuple(  # pydantic cannot compare a matrix with a default
            each.model_copy(update={"connect": each.connect.tolist()})
            if isinstance(each.connect, np.ndarray)
            else each
            for each in self.projections
        )
        listed = self.model_copy(update={"projections": plain})
        return listed.model_dump_json(exclude=set(but), exclude_defaults=True, by_alias=True)

    def check_saving(self, path: Path) -> None:
        for matrix in self._matrix_files(path).values():
            check_no_link(matrix)

    def save(self, path: Path) -> None:
        """Write the keys that differ from their defaults.

        Large matrices go into files beside it.
        """
        keys = json.loads(self.stated("name"))
        for name, population in self.populations.items():
            if Population(**keys["populations"][name]) != population:  # its default is no constant
                keys["populations"][name]["floor"] = population.floor
        for number, matrix in self._matrix_files(path).items():
            with replacing(matrix) as scratch, scratch.open("wb") as stream:
                np.save(stream, np.asarray(self.projections[number].connect))
            keys["projections"][number]["connect"] = matrix.name
        with replacing(path) as scratch:
            scratch.write_text(dump(keys), encoding="utf-8")

    def _matrix_files(self, path: Path) -> dict[int, Path]:
        """Return, by projection index, the ``.npy`` file beside `path` for each large matrix."""
        return {
            number: path.with_name(f"{path.name}.{number}.npy")
            for number, each in enumerate(self.projections)
            if isinstance(each.connect, np.ndarray) and each.connect.size > _MOST_IN_PLACE
        }

    def resized(self, shape: ShapeLike) -> "NetworkSpec":
        """Raise `SomchipError`, since a network has no grid to resize."""
        raise SomchipError("--shape is for specs. In a network, give the population a 'shape'.")
