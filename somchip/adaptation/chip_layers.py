"""A differentiable model of a NIR graph on the chip, for training with surrogate gradients.

It has the chip's two-stage synapses, its membrane with floor and refractory time, its weight
levels, its noise and its mismatch. Every parameter is read from the network that the importer
builds for the board. The bus is left out: events arrive at once.

The *floor* is the lowest potential that the membrane can reach.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from somchip.adaptation.mismatch import Factors
from somchip.adaptation.new_graph import is_plain_spikes, new_graph
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError, counted
from somchip.hwmodel.records import Floats
from somchip.hwmodel.units import TICK_MS
from somchip.importers.nir.importing import ImportedGraph
from somchip.importers.nir.layers import Signal

#: All weights form one dense matrix, and training keeps every neuron's state at every moment.
MAX_WEIGHTS = 1 << 22
#: How steeply a spike's surrogate gradient falls off, per threshold of distance.
_SURROGATE_SLOPE = 5.0


class _Circuits(NamedTuple):
    """The chip's parameters for one batch, shaped to broadcast over (samples, neurons).

    Potentials are in units of the nominal threshold. `rise`, `fall` and `leak` are the shares by
    which a stage moves towards its input in one part of a step. The synapses' values have a first
    axis for the excitatory and the inhibitory one.

    Attributes:
        gain: What turns an arriving charge into the input of the synapse's first stage.
        hold_parts: The refractory time, in parts of a step.
    """

    rise: Tensor
    fall: Tensor
    gain: Tensor
    leak: Tensor
    threshold: Tensor
    hold_parts: Tensor


class ChipLayers(nn.Module):  # type: ignore[misc]
    """The spiking layers of an imported graph as the chip runs them, with trainable weights.

    Attributes:
        weights: The graph's weights, shape (input lines + neurons, neurons), with all inputs and
            layers side by side. A pair that the graph does not connect stays unconnected.
        readout: The host's linear read-out of the spike counts, or None if a layer is the output.
        mismatch: A factor on the spread of the mismatch in training mode. 0 is a nominal chip.
    """

    connected: Tensor

    def __init__(self, imported: ImportedGraph, board: Board, factors: Factors, parts: int) -> None:
        """`factors` has the variants of mismatch, and a step is simulated in so many `parts`."""
        super().__init__()
        self._imported, self.mismatch = imported, 1.0
        model, network = imported.model, imported.network
        self._layers = _slices({each.name: each.leak.size for each in model.spiking})
        self._senders = _slices(
            {name: network.size(name) for name in (*model.inputs, *self._layers)}
        )
        step_ms = imported.dt.ms * network.stretch
        self._parts = max(1, min(parts * model.convention.frames, round(step_ms / TICK_MS)))
        self._part_ms, self._noise = step_ms / self._parts, board.conditions.noise
        self._log_factors = [_tensor(np.log(each)) for each in factors]
        self._nominal = self._read_network()
        weights = self._graph_weights()
        self.weights = nn.Parameter(_tensor(weights))
        self.register_buffer("connected", _tensor(weights != 0))
        self.readout = (
            None if is_plain_spikes(model.output) and not model.integrators else self._host()
        )

    def forward(self, spikes: Tensor) -> Tensor:
        """Return the scores (samples, classes) for input spikes (samples, steps, inputs...).

        They are the output layer's spike counts, or the values of the graph's read-out.
        """
        return self.scores(self.spikes(spikes))

    def scores(self, layers: dict[str, Tensor]) -> Tensor:
        """Return the scores (samples, classes) for the result of `spikes`."""
        if self.readout is None:
            return layers[self._imported.output].sum(1)
        return torch.as_tensor(self.readout(torch.cat(list(layers.values()), 2)).sum(1))

    def spikes(self, spikes: Tensor) -> dict[str, Tensor]:
        """Return each layer's spike counts (samples, steps, neurons) for some input spikes.

        In training mode each sample gets a chip of its own, with noise and with the chance of the
        mapper's rows. Otherwise the chip is nominal, or the profile's.
        """
        lines = len(self.weights) - self.weights.shape[1]
        if spikes.ndim < 3 or math.prod(spikes.shape[2:]) != lines:
            raise SomchipError(
                f"the graph takes spikes of the shape (samples, steps, {lines}); these have "
                f"{tuple(spikes.shape)}."
            )
        nominal, chip = self._nominal, self._circuits(len(spikes))
        from_inputs, from_neurons = self._charges().split([lines, self.weights.shape[1]], dim=1)
        # Shape (steps, 2, samples, neurons), like all that follows but for the steps.
        arriving = spikes.flatten(2).float().transpose(0, 1)[:, None] @ from_inputs
        first = second = torch.zeros_like(arriving[0])
        potential = fired = held = torch.zeros_like(first[0])
        noise = self._noise * self.training * torch.sqrt(chip.leak * (2 - chip.leak))
        counts = []
        for from_outside in arriving.unbind():
            count = torch.zeros_like(fired)
            for part in range(self._parts):
                charge = fired @ from_neurons + nominal["bias"]
                charge = charge + from_outside if part == 0 else charge
                first = torch.lerp(first, chip.gain * charge, chip.rise)
                before, second = second, torch.lerp(second, first, chip.fall)
                current = (before + second).sum(0) / 2 + nominal["injection"]
                change = chip.leak * (current - nominal["ohmic"] * potential)
                if self._noise and self.training:
                    change = change + noise * torch.randn_like(change)
                potential = potential + change * (1 - held.clamp(0, 1))
                potential = potential.clamp(min=nominal["floor"])
                fired = _fire(potential - chip.threshold)
                is_spike = fired.detach() > 0
                potential = torch.where(is_spike, nominal["reset"], potential)
                held = torch.where(is_spike, chip.hold_parts, held - 1)
                count = count + fired
            counts.append(count)
        trains = torch.stack(counts, dim=1)
        return {name: trains[:, :, place] for name, place in self._layers.items()}

    def to_nir(self) -> Any:
        """Return a `nir.NIRGraph` with the present weights, which every command of somchip takes.

        A layer whose membrane meets the chip's floor declares that floor.
        """
        weights = (self.weights * self.connected).detach().double().numpy()
        layers, floors, output = {}, {}, self._imported.model.output
        for circuit in self._imported.circuits:
            cells, own = circuit.cells, weights[:, self._layers[circuit.cells.name]]
            senders = cells.layer.signal.weights
            matrices = {name: sparse.csr_array(own[self._senders[name]].T) for name in senders}
            layers[cells.name] = Signal(matrices, cells.layer.signal.bias)
            if not circuit.has_room:
                chip = self._imported.network.populations[cells.name]
                below_threshold = (1 - chip.floor / chip.threshold) * circuit.span
                floors[cells.name] = float(f"{np.min(cells.threshold - below_threshold):.9g}")
        if self.readout is not None:
            matrix, bias = (each.detach().double().numpy() for each in self.readout.parameters())
            output = Signal(
                {n: sparse.csr_array(matrix[:, at]) for n, at in self._layers.items()}, bias
            )
        return new_graph(self._imported, layers, output, floors)

    def _graph_weights(self) -> Floats:
        """Return the graph's matrices as one, shape (input lines + neurons, neurons)."""
        shape = [max(each.stop for each in side.values()) for side in (self._senders, self._layers)]
        if math.prod(shape) > MAX_WEIGHTS:
            raise SomchipError(
                f"the graph has {counted(shape[0] - shape[1], 'input line')} and "
                f"{counted(shape[1], 'neuron')}, which make {math.prod(shape):,} pairs; the limit "
                f"for training is {MAX_WEIGHTS:,}. Use --method readout."
            )
        weights = np.zeros(shape)
        for each in self._imported.model.spiking:
            for sender, matrix in each.layer.signal.weights.items():
                weights[self._senders[sender], self._layers[each.name]] = matrix.toarray().T
        return weights

    def _host(self) -> nn.Linear:
        """Return a linear read-out that starts with each neuron's effect on the graph's scores."""
        imported, neurons, steps = self._imported, self.weights.shape[1], 50
        probes = np.zeros((neurons + 1, steps, neurons), np.int16)
        probes[np.arange(neurons), 0, np.arange(neurons)] = 1
        trains = {name: probes[:, :, place] for name, place in self._layers.items()}
        scores = imported.model.scores(trains, "mean")
        readout = nn.Linear(neurons, scores.shape[1])
        state = {"weight": (scores[:-1] - scores[-1]).T, "bias": scores[-1] / steps}
        readout.load_state_dict({key: _tensor(value) for key, value in state.items()})
        return readout

    def _read_network(self) -> dict[str, Tensor]:
        """Return each neuron's nominal parameters by name. Potentials are in thresholds."""
        network, columns = self._imported.network, []
        for circuit in self._imported.circuits:
            chip = network.populations[circuit.cells.name]
            values = {
                "tau_m_ms": chip.tau_m.ms,
                "hold_ms": chip.refractory.ms,
                "ohmic": chip.ohmic,
                "rise_ms": circuit.synapse.rise_ms,
                "fall_ms": circuit.synapse.tau.ms,
                "charge": circuit.charge,
                "feedback": circuit.feedback,
                "steady": circuit.bias + circuit.rest - np.divide(chip.injection, chip.threshold),
                **{
                    k: np.divide(getattr(chip, k), chip.threshold)
                    for k in ("injection", "reset", "floor")
                },
            }
            columns.append({k: np.broadcast_to(v, chip.size) for k, v in values.items()})
        found = {
            key: _tensor(np.concatenate([each[key] for each in columns])) for key in columns[0]
        }
        return found | {"bias": _by_sign(found["steady"] * self._part_ms)[:, None]}

    def _charges(self) -> Tensor:
        """Return the charge that a spike brings, shape (2, input lines + neurons, neurons).

        A weight is a whole number of events plus one more by chance. In training mode that chance
        is drawn here, once for the batch, and the gradient passes through unchanged.
        """
        charges = _by_sign(self.weights * self.connected * self._nominal["charge"])
        if self.training:
            units = torch.zeros_like(charges[:, :1])
            for place in self._layers.values():
                strongest = charges[:, :, place].detach().abs().amax(dim=(1, 2), keepdim=True)
                units[:, :, place] = strongest.clamp(min=1e-12) / self._imported.network.levels
            drawn = torch.floor(charges / units + torch.rand_like(charges)) * units
            charges = charges + (drawn - charges).detach()
        lines = len(self.weights) - self.weights.shape[1]
        feedback = nn.functional.pad(torch.diag(self._nominal["feedback"]), (0, 0, lines, 0))
        return charges + _by_sign(feedback)

    def _circuits(self, samples: int) -> _Circuits:
        """Return the chip's parameters, with a variant of the mismatch for each sample."""
        variants = self._log_factors[0].shape[0]
        spread = self.mismatch if self.training or variants == 1 else 0
        chosen = torch.randint(variants, (samples,)) if self.training else torch.tensor([0])
        factors = [torch.exp(spread * each[..., chosen, :]) for each in self._log_factors]
        tau_m, threshold, refractory, tau_synapse, gain = factors
        nominal, part_ms = self._nominal, self._part_ms

        def share(tau_ms: Tensor) -> Tensor:
            """Return the share by which a stage with this time constant moves in one part."""
            return -torch.expm1(-part_ms / tau_ms)

        tau_m_ms = nominal["tau_m_ms"] * tau_m
        return _Circuits(
            rise=share(nominal["rise_ms"] * tau_synapse),
            fall=share(nominal["fall_ms"] * tau_synapse),
            gain=gain * tau_synapse / part_ms,  # a slower synapse gives an event more charge
            leak=torch.where(nominal["ohmic"] > 0, share(tau_m_ms), part_ms / tau_m_ms),
            threshold=threshold,
            # On average a spike comes in the middle of its part.
            hold_parts=(nominal["hold_ms"] * refractory - (part_ms - TICK_MS) / 2) / part_ms,
        )


def _fire(excess: Tensor) -> Tensor:
    """Return 1 where the potential has reached its threshold, with a fast sigmoid's gradient."""
    smooth = nn.functional.softsign(_SURROGATE_SLOPE * excess) / _SURROGATE_SLOPE
    return (excess >= 0) + (smooth - smooth.detach())


def _by_sign(values: Tensor) -> Tensor:
    """Return the positive and the negative part of some values, along a new first axis."""
    return torch.stack([values.clamp(min=0), values.clamp(max=0)])


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    """Return the place of each group when all stand side by side."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {
        name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def _tensor(values: Any) -> Tensor:
    """Return the values as a float32 tensor."""
    return torch.tensor(np.array(values), dtype=torch.float32)
