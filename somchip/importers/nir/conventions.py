"""The conventions that a NIR file leaves out: its time step, and how its tool updates a neuron.

Each can come from four places. In order of precedence, they are the user's settings, a node's
metadata, the graph's metadata, and the habits of the tool that `frameworks.py` recognises.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, field_validator

from somchip.hwmodel.errors import SomchipError, suggest
from somchip.hwmodel.records import OneOrMoreNumbers, Record, optional
from somchip.hwmodel.units import TICK_MS, Time
from somchip.importers.nir.frameworks import NORSE_STEP, USUAL_STEP, Framework, Marks, read_marks
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.layers import GraphLayer, GraphLayers
from somchip.mapping.network import Levels, Stretch

Stepping = Literal["exact", "euler"]
Summary = Literal["mean", "max", "last"]

#: The entry of a graph's or a node's metadata that holds the keys below.
METADATA_KEY = "somchip"

R = TypeVar("R", bound=Record)


def _as_name(given: Any) -> Any:
    """Return a number as text. Torch's exporters number their nodes, and YAML reads a number."""
    return str(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


def _as_names(given: Any) -> Any:
    """Return comma-separated text as a list of names, and any other value unchanged."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


NodeName = Annotated[str, BeforeValidator(_as_name)]


class NeuronRules(Record):
    """What a tool's neurons do that NIR has no parameter for.

    Attributes:
        reset: Whether a spike sets the potential to 'v_reset', or subtracts the threshold.
        reset_delay: As in snnTorch. The subtraction comes a step later. A reset to zero lasts a
            step longer, in a layer that has a synapse or is recurrent.
        fire_at_threshold: Whether a potential that equals the threshold fires.
        multispike: Whether a neuron fires once for each threshold that it has passed in a step.
        refractory_steps: For how many steps after a spike the potential does not move.
        input_delay: Whether all input reaches a layer one step late.
        floor: The potential below which a neuron cannot fall.
    """

    reset: Literal["zero", "subtract"] | None = optional(None)
    reset_delay: bool | None = optional(None)
    fire_at_threshold: bool | None = optional(None)
    multispike: bool | None = optional(None)
    refractory_steps: Annotated[int, Field(ge=0, le=10_000)] | None = optional(None)
    input_delay: bool | None = optional(None)
    floor: float | None = optional(None)


class LayerRules(NeuronRules):
    """The rules of one layer. `bias` is added to the potential in each step, past any synapse."""

    bias: OneOrMoreNumbers | None = optional(None)


class Room(Record):
    """How one layer gets room below rest. `room.py` explains the circuit.

    Attributes:
        position: The layer's place among the spiking ones, which finds it if it has been renamed.
        synapse: The synapse's time constant, as a share of the layer's longest. So are `membrane`
            and the refractory time, `hold`.
        gain: A factor on the layer's weights, and `feedback` one on its self-inhibition.
    """

    position: NonNegativeInt = 0
    synapse: float = Field(gt=0, le=1)
    membrane: float = Field(gt=0, le=1)
    hold: float = Field(ge=0, le=1)
    gain: float = Field(default=1, gt=0, le=10)
    feedback: float = Field(default=1, ge=0, le=10)


class Design(Record):
    """The choices that an import made from its samples. A graph that stores them gets them again.

    Attributes:
        board: A hash of the board's bus and of the biases that it has, for which they were made.
        rooms: The layers that have room below rest, by name.
    """

    board: str
    stretch: Stretch
    levels: Levels
    rooms: dict[NodeName, Room] = Field(default_factory=dict)


class Declarations(NeuronRules):
    """The conventions of a whole graph, which its metadata can declare.

    Attributes:
        framework: Whose arithmetic the graph was made for. ``nir`` is the equations, in seconds.
        stepping: Whether a step follows the equations, or is one of forward Euler.
        file_step: How long a step is in the unit of the file's time constants.
        norm_input: As in Sinabs, whether a LIF multiplies its input by its leak.
        output: The Output node, or the layer, that gives the scores.
        input_order: The Input nodes, in the order of the samples' columns.
        design: The choices of the import that the graph was adapted to.
    """

    framework: Framework | None = None
    stepping: Stepping | None = None
    file_step: PositiveFloat | None = optional(None)
    norm_input: bool | None = optional(None)
    output: NodeName | None = optional(None)
    input_order: Annotated[tuple[NodeName, ...] | None, BeforeValidator(_as_names)] = optional(None)
    design: Design | None = optional(None)


class ImportSettings(Declarations):
    """How to import a graph. Where a key is not set, the graph and the board decide.

    Attributes:
        dt: How long a step of the graph lasts. A spike is a value of 1 for that long.
        layers: Rules for single layers, by name.
        stretch: How many times slower than the graph the chip runs.
        levels: As in a network. By default, as many as the bus has time for.
        room: Whether to make room below rest. By default, if that follows the graph better.
        taus: With ``mean``, a node's time constants may differ, and all get their mean.
        readout: What of a read-out layer's values over a sample is its score.
    """

    dt: Time | None = None
    layers: dict[NodeName, LayerRules] = optional({})
    stretch: Stretch | None = None
    levels: Levels | None = None
    room: Literal["auto"] | bool = optional("auto")
    taus: Literal["equal", "mean"] = "equal"
    readout: Summary = "mean"

    @field_validator("dt")
    @classmethod
    def _check_dt(cls, dt: Time | None) -> Time | None:
        if dt and not 0.001 <= dt.ms <= 1000:
            raise SomchipError(f"{dt} is outside 1 us to 1 s.")
        return dt


@dataclass(frozen=True)
class Convention:
    """A graph's arithmetic, with nothing left open. A *frame* is one update of the graph.

    Attributes:
        dt: One step of the input, in the user's time.
        stated: Whether the user or the graph gave `dt`.
        frames: How many frames make a step. Only the equations take more than one.
        frame: A frame in the unit of the file's time constants.
        clocked: Whether frames are the graph's own steps, and not a way to solve its equations.
        rules: The rules of each layer, by name. A rule that is None does not apply.
        framework: The tool whose arithmetic is followed.
        euler: Whether a frame is one step of forward Euler.
        norm_input: Whether a LIF multiplies its input by its leak.
        marks: What the graph's parameters show of the tool that wrote it.
    """

    framework: Framework
    euler: bool
    dt: Time
    stated: bool
    frames: int
    frame: float
    clocked: bool
    norm_input: bool
    rules: Mapping[str, LayerRules]
    marks: Marks = field(compare=False)

    @property
    def frame_ms(self) -> float:
        """The length of one frame, in ms of the user's time."""
        return self.dt.ms / self.frames


@np.errstate(all="ignore")  # an absurd parameter matches no mark, and is refused later
def recognise(graph: Graph, layers: GraphLayers, settings: ImportSettings) -> Convention:
    """Return the convention under which a graph is run. What nobody states is guessed."""
    given = declared(graph, settings)
    stored = _stored_dt(graph)
    stated = settings.dt or stored
    marks = read_marks(layers, *(dt.ms / 1000 if dt else None for dt in (stated, stored)))
    framework = given.framework or marks.guess()
    implied = marks.rockpool_step() if framework == "rockpool" else None
    usual = implied or (NORSE_STEP if framework in ("norse", "rockpool") else USUAL_STEP)
    dt = stated or Time(f"{1000 * usual:g} ms")
    step = given.file_step or marks.steps(framework)[0]
    by_habit = framework in ("snntorch", "norse", "spikingjelly", "spyx")
    euler = given.stepping == "euler" if given.stepping else by_habit
    clocked = euler or framework in ("sinabs", "rockpool")
    frames = 1 if clocked else math.ceil(dt.ms / TICK_MS - 1e-9)
    everyone = {layer.node.name: layer for layer in (*layers.spiking, *layers.integrators)}
    for name in settings.layers.keys() - everyone.keys():
        raise SomchipError(f"layers: the graph has no layer '{name}'. {suggest(name, everyone)}")
    return Convention(
        framework=framework,
        euler=euler,
        dt=dt,
        stated=bool(stated or implied),
        frames=frames,
        frame=step / frames,
        clocked=clocked,
        norm_input=given.norm_input is not False,
        rules={name: _rules(graph, each, settings, framework) for name, each in everyone.items()},
        marks=marks,
    )


def declared(graph: Graph, settings: ImportSettings) -> Declarations:
    """Return the conventions of the whole graph that the user or its metadata state."""
    stored = _stored(graph.metadata, Declarations, "the graph's metadata")
    return Declarations.model_construct(
        **_given(stored, Declarations) | _given(settings, Declarations)
    )


def declared_rules(graph: Graph, layer: GraphLayer, settings: ImportSettings) -> dict[str, Any]:
    """Return the rules that the user or the metadata state for one layer, by key."""
    node = layer.node
    return {
        **_given(_stored(graph.metadata, Declarations, "the graph's metadata"), NeuronRules),
        **_given(
            _stored(node.fields.get("metadata"), LayerRules, f"node '{node.name}'"), LayerRules
        ),
        **_given(settings, NeuronRules),
        **_given(settings.layers.get(node.name, LayerRules()), LayerRules),
    }


def with_chosen_ends(graph: Graph, layers: GraphLayers, settings: ImportSettings) -> GraphLayers:
    """Return the layers with the output and the order of inputs that are stated, if they are."""
    given = declared(graph, settings)
    if given.output is not None:
        layers = layers.with_output(given.output)
    return layers if given.input_order is None else layers.with_inputs(given.input_order)


def _rules(
    graph: Graph, layer: GraphLayer, settings: ImportSettings, framework: Framework
) -> LayerRules:
    """Return a layer's rules: those that are stated, and otherwise the habits of its tool."""
    habits: dict[str, Any] = {"reset": "zero"}
    if framework in ("sinabs", "rockpool", "spikingjelly"):
        habits["fire_at_threshold"] = True
    if framework == "rockpool":
        habits |= {"reset": "subtract", "multispike": True}
    if framework == "spyx":
        delayed = layer.node.kind != "CubaLIF"
        habits |= {"reset": "subtract", "reset_delay": delayed, "input_delay": True}
    rules = habits | declared_rules(graph, layer, settings)
    if rules["reset"] == "zero" and rules.pop("reset_delay", False):
        # snnTorch's Leaky resets before it adds the next input, and its other neurons after.
        held = layer.node.kind == "CubaLIF" or layer.node.name in layer.signal.weights
        rules["refractory_steps"] = max(rules.get("refractory_steps", 0), int(held))
    if np.size(rules.get("bias", 0)) not in (1, layer.signal.bias.size):
        raise layer.node.error("needs one 'bias' in its metadata, or one for each neuron.")
    return LayerRules.model_construct(**{k: v for k, v in rules.items() if v or k == "floor"})


def _given(record: Record, kind: type[Record]) -> dict[str, Any]:
    """Return those keys of a record that belong to `kind` and are set."""
    return {key: value for key in kind.model_fields if (value := getattr(record, key)) is not None}


def _stored(metadata: Any, kind: type[R], owner: str) -> R:
    """Return the conventions in some metadata, which a file holds as bytes and NumPy values."""
    keys = metadata.get(METADATA_KEY, {}) if isinstance(metadata, Mapping) else {}
    if not isinstance(keys, Mapping):
        raise SomchipError(f"'{METADATA_KEY}' in {owner} must be a dictionary of settings.")
    try:
        return kind(**{str(key): _plain(value) for key, value in keys.items()})
    except SomchipError as error:
        raise SomchipError(f"'{METADATA_KEY}' in {owner}: {error}") from None


def _plain(value: Any) -> Any:
    """Return metadata with its arrays, NumPy scalars and bytes as plain Python values."""
    if isinstance(value, np.ndarray | np.generic):
        value = np.ravel(value).tolist() if value.ndim else value.item()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _stored_dt(graph: Graph) -> Time | None:
    """Return the time step in the graph's metadata, if it has one."""
    if "dt" not in graph.metadata:
        return None
    try:
        return ImportSettings(dt=Time(f"{float(graph.metadata['dt']):.6g} s")).dt
    except (TypeError, ValueError):
        raise SomchipError(
            f"the graph's metadata has a 'dt' of {graph.metadata['dt']}, not a number of seconds "
            "from 1e-6 to 1. Correct it, or remove it."
        ) from None
