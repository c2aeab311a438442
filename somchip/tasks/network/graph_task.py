"""The task of a user's NIR graph, and the keys that say how to import it.

The *spec* is the graph with those keys. The *task* adds the user's data, and tells the pipeline how
to compile and score the graph.
"""

import json
import os
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, PositiveFloat

from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import optional
from somchip.hwmodel.units import Time
from somchip.importers.nir.checking import Reading
from somchip.importers.nir.conventions import ImportSettings, declared
from somchip.importers.nir.graph import NirGraph, read_graph
from somchip.importers.nir.importing import (
    Examples,
    GraphCompilation,
    ImportedGraph,
    compile_graph,
    import_graph,
)
from somchip.importers.nir.layers import GraphLayers, find_layers, listed_layers
from somchip.importers.nir.notes import summarise
from somchip.io.documents import Settings, dump
from somchip.io.files import expanded, replacing
from somchip.mapping.compiler import Compilation
from somchip.mapping.network import Network
from somchip.pipeline.task import Data, ShapeLike
from somchip.tasks.network.data import Recordings
from somchip.tasks.network.evaluate import BATCH_CELLS
from somchip.tasks.network.event_samples import PendingSamples, Ports
from somchip.tasks.network.samples import Samples
from somchip.tasks.network.spec import UserNetworkSpec
from somchip.tasks.network.task import UserNetworkTask


class _Loaded:
    """A graph that has been read. It is no dataclass, so that pydantic passes it on whole."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, NirGraph | str | Path):
            raise SomchipError("expected the name of a .nir file.")
        self.path = None if isinstance(given, NirGraph) else expanded(given)
        self.graph = read_graph(self.path or cast(NirGraph, given))
        self.layers = find_layers(self.graph)

    def for_lines(self, lines: int) -> "_Loaded":
        """Return the graph read with so many input lines, if its shapes leave that open."""
        if not self.layers.notes or sum(self.layers.inputs.values()) == lines:
            return self
        other = copy(self)
        other.layers = find_layers(self.graph, lines)
        return other


def _stored(loaded: _Loaded, info: Any) -> Any:
    """Serialise a loaded graph: as its absolute path in JSON, and as itself otherwise."""
    return str(loaded.path.absolute() if loaded.path else "") if info.mode_is_json() else loaded


class GraphSpec(UserNetworkSpec, ImportSettings):
    """A NIR graph, and how to read it.

    Attributes:
        graph: Its file, or a `nir.NIRGraph`.
        gains: For each layer of neurons in order, a factor on the weights into it on the chip.
    """

    graph: Annotated[
        _Loaded,
        PlainValidator(lambda given: given if isinstance(given, _Loaded) else _Loaded(given)),
        PlainSerializer(_stored),
    ]
    gains: tuple[PositiveFloat, ...] = optional(())

    def reading(self) -> Reading:
        """Return the graph together with these settings."""
        return Reading(self.graph.graph, self.graph.layers, self)

    def check_saving(self, path: Path) -> None:
        if self.graph.path is None:
            raise SomchipError(
                f"'{path}' would name the graph's file, and this one has none. Save it with "
                "nir.write, or leave out 'out'."
            )

    def save(self, path: Path) -> None:
        """Write the keys that differ from their defaults.

        The graph's path is relative to the file.
        """
        keys = json.loads(self.stated("name"))
        with suppress(ValueError):  # on another drive, only the whole path leads there
            keys["graph"] = Path(
                os.path.relpath(Path(keys["graph"]).resolve(), path.resolve().parent)
            ).as_posix()
        with replacing(path) as scratch:
            scratch.write_text(dump(keys), encoding="utf-8")

    def resized(self, shape: ShapeLike) -> "GraphSpec":
        """Raise `SomchipError`, since a graph has no grid to resize."""
        raise SomchipError("--shape is for specs. A graph gives its own sizes.")


@dataclass(frozen=True, eq=False)
class GraphTask(UserNetworkTask[GraphSpec]):
    """The task of a NIR graph. Its reference is the graph run as the tool that wrote it would."""

    spec_type = GraphSpec

    @classmethod
    def read(cls, data: Data) -> tuple[Any, Settings]:
        """Return the user's data, and the settings that it implies apart from ``dt``.

        The samples' step is left to `make`, since the graph's own comes first.
        """
        found, implied = super().read(data)
        return found, {key: value for key, value in implied.items() if key != "dt"}

    @classmethod
    def make(cls, spec: Any, data: Any, board: Board) -> "GraphTask":
        """Return the task, with the data fitted to the graph's inputs and a gain for each layer."""
        if isinstance(data, Samples):
            spec = spec.replace(graph=spec.graph.for_lines(data.lines))
        inputs = tuple(spec.reading().layers.inputs)
        if isinstance(data, Recordings | PendingSamples) and len(inputs) > 1:
            spec = spec.replace(input_order=inputs)  # such data names each input itself
        data = cls.fit_samples(spec, data, board)
        layers = len(spec.graph.layers.spiking)
        if len(spec.gains) not in (0, layers):
            raise SomchipError(
                f"there are {counted(len(spec.gains), 'gain')}, but the graph has "
                f"{counted(layers, 'layer')} of neurons. Give one for each."
            )
        stated = spec.reading().convention().stated
        if isinstance(data, Samples) and data.stepped and not stated:
            spec = spec.replace(dt=data.dt)
        return super().make(spec.replace(gains=spec.gains or (1.0,) * layers), data, board)

    @property
    def inputs(self) -> dict[str, int]:
        """The size of each of the graph's inputs, by name."""
        return self.spec.reading().layers.inputs

    @property
    def ports(self) -> Ports:
        """The shapes of the inputs, and the names under which the output's spikes may be stored."""
        layers = self.spec.reading().layers
        return Ports(layers.input_shapes, (layers.outputs[0].name, layers.output_population))

    @property
    def dt(self) -> Time:
        """The length of one of the graph's time steps."""
        return self.spec.reading().convention().dt

    def network(self) -> Network:
        """Return the network that the graph becomes on this board."""
        return self.imported.network

    def compile(
        self, board: Board, seed: int, profile: Profile | None, *, audited: bool = False
    ) -> Compilation:
        """Return the graph compiled for a board, with notes on what was approximated."""
        return compile_graph(self.imported, board, seed, profile, audited=audited)

    def report(self, compilation: Compilation) -> None:
        if notes := cast(GraphCompilation, compilation).approximations:
            warn(summarise(notes))

    def varied(self) -> tuple[str, ...]:
        """Return the keys that `tune` varies: the gain of each layer."""
        return tuple(f"gains.{number}" for number in range(len(self.spec.gains)))

    def subject(self, seed: int) -> ImportedGraph:
        """Return the imported graph, which is also the floating-point reference."""
        return self.imported

    @cached_property
    def imported(self) -> ImportedGraph:
        """The graph imported for this board, with as many weight levels as the bus has time for."""
        examples = self._examples() if self.has_samples else None
        found = import_graph(self.spec.reading(), self.board, examples)
        if all(gain == 1 for gain in self.spec.gains):
            return found
        names = listed_layers(self.spec.graph.graph, self.spec.graph.layers)
        gains = dict(zip(names, self.spec.gains, strict=True))
        scaled = [p.replace(weight=p.weight * gains[p.target]) for p in found.network.projections]
        return replace(found, network=found.network.replace(projections=scaled))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The arrays that identify the task in a cache key: its data and the graph's numbers."""
        graph = self.spec.graph.graph
        numbers = (
            np.asarray(each) for node in graph.nodes.values() for each in node.fields.values()
        )
        nodes = [(node.kind, node.fields.get("metadata")) for node in graph.nodes.values()]
        shape = np.array(repr([graph.feeders, graph.metadata, nodes]))
        return *super().arrays, shape, *(each for each in numbers if each.dtype.kind in "biuf")

    def _examples(self) -> Examples:
        """Return as many of the samples, evenly spaced, as fit in memory as dense trains."""
        samples = self.samples(0)
        stride = 1 + len(samples) * samples.steps * samples.lines // BATCH_CELLS
        numbered = all(name.isascii() and name.isdecimal() for name in samples.classes)
        winners = np.array([int(n) if numbered else k for k, n in enumerate(samples.classes)])
        return Examples(
            trains=samples.trains(range(0, len(samples), stride)),
            outputs=None if samples.outputs is None else samples.outputs[::stride],
            labels=winners[samples.labels[::stride]] if samples.classes else None,
        )

    def _prepared(self, seed: int) -> Samples:
        """Return the samples as spikes in the graph's time steps, with a note of each change."""
        samples = self._coded(seed, None)
        if samples.lines != sum(self.inputs.values()):
            raise self._refuse_width(samples)
        if samples.stepped and samples.dt != self.dt:
            note = f"The samples' steps of {samples.dt} are put into the graph's of {self.dt}."
            samples = replace(samples, notes=(*samples.notes, note))
        elif not samples.stepped and samples.dt != self.dt:
            note = (
                f"The recorded events are put into the graph's steps of {self.dt}. If training "
                "made frames of another length, give that with --set bin=."
            )
            samples = replace(samples, notes=(*samples.notes, note))
        if samples.outputs is not None and declared(self.spec.graph.graph, self.spec).design:
            note = "The samples' outputs are not checked, since the graph has been adapted."
            samples = replace(samples, outputs=None, notes=(*samples.notes, note))
        return _for_output(samples.in_steps_of(self.dt), self.spec.reading().layers)


def _for_output(samples: Samples, layers: GraphLayers) -> Samples:
    """Return the samples, with a note of which Output answers them if the graph has several."""
    chosen, *others = layers.outputs
    notes, outputs = list(samples.notes), samples.outputs
    if others:
        names = ", ".join(f"'{each.name}'" for each in layers.outputs)
        if others[0].depth == chosen.depth:
            warn(
                f"the graph has the Outputs {names}, and none comes last, so '{chosen.name}' was "
                f"picked to answer. Choose yourself, as in --set output={chosen.name}."
            )
        else:
            notes.append(f"Of the Outputs {names}, the last one, '{chosen.name}', answers.")
    if chosen.read_out and outputs is not None and outputs.shape[2] == chosen.signal.bias.size:
        sizes = {each.node.name: each.signal.bias.size for each in layers.spiking}
        if outputs.shape[2] != sizes[name := layers.output_population]:
            notes.append(f"The samples' outputs are not checked. Save the spikes of '{name}'.")
            outputs = None
    return replace(samples, notes=tuple(notes), outputs=outputs)
