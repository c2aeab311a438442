"""The conventions that a NIR file leaves out: its time step, and how its tool updates a neuron."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import field_validator
from scipy import special

from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.records import Floats, Record
from somchip.hwmodel.units import TICK_MS, Time
from somchip.importers.nir.graph import Graph
from somchip.importers.nir.layers import GraphLayer, GraphLayers
from somchip.mapping.network import Levels, Stretch

Framework = Literal["nir", "snntorch", "sinabs", "norse", "rockpool"]
Stepping = Literal["exact", "euler"]
Summary = Literal["mean", "max", "last"]

_USUAL_DT = Time("0.1 ms")
#: The step that snnTorch's exporter assumes, and the usual one of Norse and Rockpool, in seconds.
_SNNTORCH_STEP, _NORSE_STEP = 1e-4, 1e-3
#: An IF node with r = 1 whose weights are above this many thresholds counts in seconds, not steps.
_LARGEST_JUMP = 32


class ImportSettings(Record):
    """How to take a graph. Where a key is not set, the graph and the board decide.

    Attributes:
        dt: How long a step of the graph lasts. A spike is a value of 1 for that long.
        framework: Whose arithmetic the graph was made for. ``nir`` is the equations, in seconds.
        stepping: Whether a step follows the equations, or is one of forward Euler.
        stretch: How many times slower than the graph the chip runs.
        levels: As in a network. By default, as many as the bus has time for.
        taus: With ``mean``, a node's time constants may differ, and all get their mean.
        readout: What of a read-out layer's values over a sample is its score.
    """

    dt: Time | None = None
    framework: Framework | None = None
    stepping: Stepping | None = None
    stretch: Stretch | None = None
    levels: Levels | None = None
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
    """A graph's arithmetic. A *frame* is one update of it, in which a neuron fires at most once.

    Attributes:
        dt: One step of the input, in the user's time.
        stated: Whether the user or the graph gave `dt`.
        frames: How many frames make a step. Only the equations take more than one.
        frame: A frame in the unit of the file's time constants.
        clocked: Whether frames are the graph's own steps, and not a way to solve its equations.
    """

    framework: Framework
    euler: bool
    dt: Time
    stated: bool
    frames: int
    frame: float
    clocked: bool

    @property
    def inclusive(self) -> bool:
        """Whether a neuron fires when its potential equals the threshold exactly."""
        return self.framework in ("sinabs", "rockpool")

    @property
    def frame_ms(self) -> float:
        """The length of one frame, in ms of the user's time."""
        return self.dt.ms / self.frames


@np.errstate(all="ignore")  # an absurd parameter matches no mark, and is refused later
def recognise(graph: Graph, layers: GraphLayers, reading: ImportSettings) -> Convention:
    """Return the convention under which a graph is run.

    The user's settings come first. Otherwise the framework is guessed from the values that its
    exporter gives to 'r' and the time constants.
    """
    stated = reading.dt or _stored_dt(graph)
    everyone = [*layers.spiking, *layers.integrators]
    steps = [_SNNTORCH_STEP, *(dt.ms / 1000 for dt in (_stored_dt(graph), stated) if dt)]
    own_step = next((step for step in steps if _adds_its_weights(everyone, step)), None)
    implied = _rockpool_step(everyone)
    framework = reading.framework or _framework(everyone, own_step, implied)
    usual = {"norse": _NORSE_STEP, "rockpool": implied or _NORSE_STEP}.get(framework)
    dt = stated or (Time(f"{usual} s") if usual else _USUAL_DT)
    step = {
        "nir": dt.ms / 1000,
        "snntorch": own_step or _SNNTORCH_STEP,
        "sinabs": 1.0,
        "norse": dt.ms / 1000 * (_NORSE_STEP if _scaled_by_step(everyone) else 1),
        "rockpool": implied or dt.ms / 1000,
    }[framework]
    euler = reading.stepping == "euler" or (
        reading.stepping is None and framework in ("snntorch", "norse")
    )
    clocked = euler or framework in ("sinabs", "rockpool")
    frames = 1 if clocked else math.ceil(dt.ms / TICK_MS - 1e-9)
    return Convention(framework, euler, dt, bool(stated or implied), frames, step / frames, clocked)


def membrane_key(layer: GraphLayer) -> str | None:
    """Return the name of a layer's membrane time constant, or None if the layer does not leak."""
    kind = layer.node.kind
    return "tau_mem" if kind.startswith("Cuba") else "tau" if kind.startswith("L") else None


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


def _membrane(layer: GraphLayer) -> Floats:
    """Return each neuron's membrane time constant, or 1 where there is no leak."""
    key = membrane_key(layer)
    return layer.parameter(key) if key else np.ones(layer.signal.bias.size)


def _adds_its_weights(layers: list[GraphLayer], step: float) -> bool:
    """Return whether ``r = tau / step`` in every layer, as snnTorch's exporter writes it."""
    return all(
        np.allclose(layer.parameter("r") * step, _membrane(layer), rtol=1e-4, atol=0)
        for layer in layers
    )


def _rockpool_step(layers: list[GraphLayer]) -> float | None:
    """Return the step for which ``r = tau exp(-step / tau) / step``, as Rockpool writes it."""
    r, tau = (
        np.concatenate([each(layer) for layer in layers])
        for each in (lambda layer: layer.parameter("r"), _membrane)
    )
    if not all(map(membrane_key, layers)) or min(r.min(), tau.min()) <= 0 or (r == 1).all():
        return None
    step = float(f"{tau[0] * special.lambertw(1 / r[0]).real:.1g}")
    fits = 1e-6 <= step <= 1 and np.allclose(r, tau * np.exp(-step / tau) / step, 1e-5, 0)
    return step if fits else None


def _scaled_by_step(layers: list[GraphLayer]) -> bool:
    """Return whether the time constants are too short to be seconds.

    Norse up to 1.1 multiplies them by its step.
    """
    taus = [_membrane(layer) for layer in layers if membrane_key(layer)]
    return bool(taus) and all(((tau >= 1e-6) & (tau < 0.99e-4)).all() for tau in taus)


def _framework(
    layers: list[GraphLayer], own_step: float | None, implied: float | None
) -> Framework:
    if any((layer.parameter("r") != 1).any() for layer in layers):
        return "snntorch" if own_step else "rockpool" if implied else "nir"
    if _scaled_by_step(layers):
        return "norse"
    taus = [_membrane(layer) for layer in layers if membrane_key(layer)]
    slow = all((tau > 1).all() for tau in taus)
    gentle = all(
        _largest_jump(layer) < _LARGEST_JUMP for layer in layers if layer.node.kind == "IF"
    )
    return "sinabs" if slow and gentle else "nir"


def _largest_jump(layer: GraphLayer) -> float:
    """Return a layer's largest weight or bias, in thresholds."""
    parts = [layer.signal.bias, *(matrix.data for matrix in layer.signal.weights.values())]
    threshold = np.abs(layer.parameter("v_threshold")).max()
    return float(np.abs(np.concatenate(parts)).max() / (threshold or 1))
