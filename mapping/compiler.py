"""Compile a network into a deployment, by running the compiler's stages in order.

A *deployment* is what a board is sent: each chip's shared settings (*biases*), the routing table
and the first plastic states. With a *profile*, the measured mismatch of one fabricated board, the
compiler picks good neurons and corrects for the rest. `count_chips` only counts the chips needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from somchip.hwmodel import addresses
from somchip.hwmodel.biases import PLASTIC, Biases
from somchip.hwmodel.board import Board
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.display import Displayed
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError, counted, warn
from somchip.hwmodel.profile import Estimates, Profile
from somchip.hwmodel.records import Floats
from somchip.mapping.bias import ChipSetting, set_biases
from somchip.mapping.bus_budget import allowance, bus_summary, check_bus_cost, order_rows
from somchip.mapping.chip_offsets import ChipOffset, chip_offsets, relative_estimates
from somchip.mapping.compensate import compensate
from somchip.mapping.connect import Connections, connect
from somchip.mapping.demands import ChipPlan, gather_demands
from somchip.mapping.network import Network
from somchip.mapping.partition import partition
from somchip.mapping.place import place
from somchip.mapping.refusals import TooFewMeasuredError, check_size
from somchip.mapping.rescale import rescale_populations, share_injection
from somchip.mapping.route import first_states, route, trim_lines, weight_errors
from somchip.mapping.wires import Wired, match_wires


@dataclass(frozen=True, eq=False)
class Compilation(Displayed):
    """A deployment, and how faithful its fixed weights are.

    Attributes:
        max_weight_error: The largest error of a fixed weight, averaged over the mapper's draws,
            as a share of the strongest weight in its projection.
        vanished: How many connections were too weak to get a mapper row.
        wired: The projections that run on hard wires.
        rescaled: The factor on the potentials and weights of each population that was rescaled
            to share a chip. A backend's traces carry it, and those of `run` do not.
        coarsened: The levels of each projection for which the bus had no time for more.
    """

    headline = ("board", "chips", "neurons", "mapper_entries")

    deployment: Deployment
    max_weight_error: float
    vanished: int
    wired: tuple[str, ...]
    rescaled: dict[str, float]
    coarsened: dict[str, int] = field(default_factory=dict, kw_only=True)

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip compile --json`` prints."""
        deployment, board = self.deployment, self.deployment.board
        layout, targets = board.layout, deployment.mapper.target
        row, slot = addresses.synapse_position(board, np.unique(targets))
        rows = {
            "neurons": addresses.neuron_row(board, deployment.neurons),
            "inhibitory_synapses": row[slot < layout.inhibitory],
            "excitatory_synapses": row[(slot >= layout.inhibitory) & (slot < layout.fixed)],
            "plastic_synapses": row[slot >= layout.fixed],
            "mapper_entries": addresses.synapse_position(board, targets)[0],
        }
        return {
            "board": board.name,
            "chips": deployment.chips,
            **{name: row.size for name, row in rows.items()},
            "max_weight_error": self.max_weight_error,
            "vanished_connections": self.vanished,
            "hard_wired": list(self.wired),
            "rescaled": self.rescaled,
            "coarsened": self.coarsened,
            **bus_summary(deployment),
            "per_chip": [
                {
                    name: int(np.sum(row // board.layout.neurons == chip))
                    for name, row in rows.items()
                }
                | {"multiplexer": biases.multiplexer}
                for chip, biases in enumerate(deployment.biases)
            ],
        }


class _Plan(NamedTuple):
    """What the stages have decided up to the choice of chips.

    Attributes:
        network: The network after rescaling, with one injection for each population.
        rescaled: The factor of each population that was rescaled.
        offsets: By population, the injection that each neuron needs beyond the shared one.
        connections: The expanded pattern of each projection.
        wired: By chip number, the connections that run on hard wires.
        chips: The populations on each chip.
        chip_offsets: By chip number, the errors that all circuits under a bias share.
    """

    network: Network
    rescaled: dict[str, float]
    offsets: dict[str, Floats]
    connections: tuple[Connections, ...]
    wired: dict[int, Wired]
    chips: tuple[ChipPlan, ...]
    #: The profile's estimates, relative to the offsets of their chips.
    estimates: Estimates | None
    chip_offsets: dict[int, ChipOffset]


def _plan(wanted: Network, board: Board, seed: int, profile: Profile | None) -> _Plan:
    """Run the stages up to the choice of chips, and return their decisions."""
    check_seed("seed", seed)
    check_size(wanted, board)
    if profile:
        profile.check_instance(board)
    shared = chip_offsets(profile) if profile else {}
    estimates = relative_estimates(profile.estimates, shared, board) if profile else None
    network, offsets = share_injection(wanted.on(board))
    network, rescaled = rescale_populations(network)
    offsets = {name: lacking * rescaled.get(name, 1) for name, lacking in offsets.items()}
    connections = connect(network, seed)
    demands = gather_demands(network, connections, offsets)

    def plan(usable: Estimates | None) -> _Plan:
        """Return the plan that uses only the neurons that work according to `usable`."""
        pinned, wired = match_wires(connections, demands, board, usable)
        chips = partition(pinned, board, usable, network.wait)
        return _Plan(network, rescaled, offsets, connections, wired, chips, estimates, shared)

    # Outliers are left out, unless the network then does not fit or loses the hard wires.
    if profile and estimates and profile.slow_neurons.any():
        try:
            if not match_wires(connections, demands, board, estimates)[1]:
                return plan(estimates.without(profile.slow_neurons))
        except TooFewMeasuredError:
            raise
        except SomchipError:
            pass
    return plan(estimates)


def count_chips(wanted: Network, board: Board, seed: int, profile: Profile | None) -> int:
    """Return how many chips `compile_network` would use, at a fraction of its cost."""
    return len(_plan(wanted, board, seed, profile).chips)


def compile_network(
    wanted: Network,
    board: Board,
    *,
    seed: int = 0,
    profile: Profile | None = None,
    audited: bool = False,
) -> Compilation:
    """Fit a network onto a board, and return the deployment with the errors of its weights.

    `seed` decides random connections and first states.

    With `audited`, the result is compared with the network by an independent check.
    """
    plan = _plan(wanted, board, seed, profile)
    network, rescaled, offsets, connections, wired, chips, estimates, shared = plan
    on_wires = [made for chip in wired.values() for made in chip.connections]
    mapped = [made for made in connections if made not in on_wires]
    placement = place(network, connections, chips, board, estimates)
    events = allowance(board, len(chips), network.wait) if board.mapper.queue else None
    bias = partial(
        set_biases, network, connections, estimates=estimates, allowance=events, uneven=offsets
    )
    settings = [bias(chip, wired.get(number), board) for number, chip in enumerate(chips)]
    shared = {
        chip: offset.within(settings[chip].biases, board)
        for chip, offset in shared.items()
        if chip < len(chips)
    }
    estimates = relative_estimates(profile.estimates, shared, board) if profile else None

    def corrected(nominal: Sequence[Biases]) -> tuple[Biases, ...]:
        """Return each chip's biases, corrected for the offsets of its bias generator."""
        return tuple(
            shared[chip].corrected(biases, board) if chip in shared else biases
            for chip, biases in enumerate(nominal)
        )

    corrections = np.ones((len(chips) * board.layout.neurons, PLASTIC + 1))
    if profile and profile.corrections:
        corrections = profile.corrections.under(corrected([each.biases for each in settings]))
    # An error that all of a chip's plastic synapses share is too large for trim, so scale the bias.
    for chip, own in enumerate(np.split(corrections[:, PLASTIC], len(chips))):
        if (common := float(np.median(own))) != 1:
            before = shared.get(chip, ChipOffset.none(board))
            shared[chip] = before.with_plastic(common, board).within(settings[chip].biases, board)
            own *= before.gain[-1] / shared[chip].gain[-1]
    compensation = compensate(placement, settings, offsets, board, estimates, corrections)
    trim = trim_lines(network, compensation, board)
    table = route(mapped, placement, compensation, trim, board)
    deployment = Deployment(
        board=board,
        biases=tuple(setting.biases for setting in compensation.settings),
        mapper=order_rows(table, board) if board.mapper.queue else table,
        states=first_states(connections, placement, len(chips), board, seed),
        inputs={name: placement.senders[name] for name in network.inputs},
        populations={name: placement.senders[name] for name in network.populations},
        plastic=placement.plastic,
        trim=trim,
        calibrated_for=profile.chip if profile else None,
        sources=network.sources,
        units=_units(network, rescaled),
        stretch=network.stretch,
    )
    check_bus_cost(network, deployment)
    if audited:
        from somchip.mapping.audit import audit  # it needs scipy, which is slow to import

        audit(wanted, deployment)
    errors = weight_errors(mapped, deployment, compensation.worth)
    coarsened = _coarsened(settings, network.levels)
    for error in errors:
        if error.vanished:
            key, value = "levels", str(network.levels)
            if error.label in coarsened:
                key, value = "wait", str(network.wait)
            warn(
                f"projection '{error.label}' loses {counted(error.vanished, 'connection')} too "
                f"weak for a mapper row. Raise '{key}' above {value} to keep more."
            )
    if shared:
        deployment = replace(deployment, biases=corrected(deployment.biases))
    return Compilation(
        deployment,
        max_weight_error=max((error.largest for error in errors), default=0.0),
        vanished=sum(error.vanished for error in errors),
        wired=tuple(made.projection.label for made in on_wires),
        rescaled=rescaled,
        coarsened=coarsened,
    )


def _units(network: Network, rescaled: dict[str, float]) -> dict[str, Floats]:
    """Return the factors from recorded potentials to the user's units, where they are not 1."""
    units = {
        name: np.ones(each.size) * each.unit / rescaled.get(name, 1)
        for name, each in network.populations.items()
    }
    return {name: each for name, each in units.items() if (each != 1).any()}


def _coarsened(settings: Sequence[ChipSetting], levels: int) -> dict[str, int]:
    """Return the weight levels of each projection that got fewer than `levels`."""
    found: dict[str, int] = {}
    for setting in settings:
        for made, carrier in setting.carriers.items():
            if carrier.affordable < found.get(made.projection.label, levels):
                found[made.projection.label] = carrier.affordable
    return found
