"""Building the network that a map's spec describes, and its stages in training.

A *spec* holds a self-organising map's settings. A *stage* is the spec as the host has changed it by
some training step. `a` and `b` are the learning rule's upward and downward jumps.
"""

import math

from somchip.hwmodel import portable
from somchip.mapping.network import DistanceProfile, Network, Population, Projection, ProjectionKind
from somchip.tasks.map.spec import LateralPart, Oscillator, Pool, Spec

#: The thesis's names for the input layer and the map, and the projection that learns.
INPUT, MAP, FEEDFORWARD = "u", "v", "u->v"
#: With the input layer on the chip: the host's steady trains, and the inhibitory neuron.
DRIVE, PACEMAKER = "drive", "pacemaker"
#: The map's shared inhibitory neurons.
POOL = "pool"
#: A stage that gets less far than this along the schedule is not worth a new mapper table.
_LEAST_CHANGE = 0.002


def map_network(spec: Spec) -> Network:
    """Return the network that a map's spec describes.

    Every input reaches every map neuron through plastic synapses, and the map's neurons excite and
    inhibit each other by distance.
    """
    ends = {"from": INPUT, "to": MAP, "kind": "plastic", "learning": spec.learning}
    inputs = spec.bank * spec.dimensions
    weight = spec.plastic.weight * (spec.encoder.bank / inputs if spec.table else 1)
    projections = [Projection.model_validate({**ends, **dict(spec.plastic), "weight": weight})]
    lateral = spec.lateral
    parts: tuple[tuple[ProjectionKind, str, str, LateralPart], ...] = (
        ("excitatory", "lateral excitation", "centre", lateral.excitation),
        ("inhibitory", "lateral inhibition", "surround", lateral.inhibition),
    )
    profile = DistanceProfile(
        **lateral.model_dump(include={"radius", "surround", "spread", "weakest"}),
        wrap=spec.map.wrap,
    )
    for kind, name, part, synapse in parts:
        if synapse.weight and not (lateral.pool and kind == "inhibitory"):
            ends = {"from": MAP, "to": MAP, "kind": kind, "connect": profile.replace(part=part)}
            projections.append(Projection.model_validate({**ends, **dict(synapse), "name": name}))
    network = Network(
        inputs={INPUT: inputs},
        populations={
            MAP: Population(size=spec.map.size, shape=spec.map.shape, **dict(spec.neuron))
        },
        projections=tuple(projections),
        levels=lateral.levels,
        wait=lateral.wait,
    )
    network = _with_pool(network, spec, lateral.pool) if lateral.pool else network
    oscillator = spec.encoder.oscillator
    return _with_input_layer(network, spec, oscillator) if oscillator else network


def host_input(spec: Spec) -> str:
    """Return the name of the input on which the host sends patterns."""
    return DRIVE if spec.encoder.oscillator else INPUT


def _with_pool(network: Network, spec: Spec, pool: Pool) -> Network:
    """Return the network with shared inhibitory neurons, through which the map inhibits itself."""
    excitation, inhibition = spec.lateral.excitation, spec.lateral.inhibition
    links = (
        _link(MAP, POOL, "excitatory", "all", excitation, pool.excitation),
        _link(POOL, MAP, "inhibitory", "all", inhibition, inhibition.weight / pool.neurons),
    )
    shared = Population(size=pool.neurons, **dict(spec.neuron))
    return network.replace(
        populations=network.populations | {POOL: shared},
        projections=(*network.projections, *links),
    )


def _link(
    source: str, target: str, kind: ProjectionKind, connect: str, timing: LateralPart, weight: float
) -> Projection:
    """Return a fixed projection with the time constants of `timing`."""
    ends = {"from": source, "to": target, "kind": kind, "connect": connect}
    return Projection.model_validate({**dict(timing), **ends, "weight": weight})


def _with_input_layer(network: Network, spec: Spec, oscillator: Oscillator) -> Network:
    """Return the network with its inputs as chip neurons, which share the map's biases."""
    size, lateral = network.inputs[INPUT], spec.lateral
    # A train's mean current is its weight times the rise time times the rate.
    drive = oscillator.strongest / (lateral.excitation.rise_ms * oscillator.rate.hz / 1000)
    links = (
        _link(DRIVE, INPUT, "excitatory", "one-to-one", lateral.excitation, drive),
        _link(INPUT, PACEMAKER, "excitatory", "all", lateral.excitation, oscillator.excitation),
        _link(PACEMAKER, INPUT, "inhibitory", "all", lateral.inhibition, oscillator.inhibition),
    )
    neuron = dict(spec.neuron)
    layers = {INPUT: Population(size=size, **neuron), PACEMAKER: Population(size=1, **neuron)}
    return network.replace(
        inputs={DRIVE: size},
        populations=layers | network.populations,
        projections=(*network.projections, *links),
    )


def stages(spec: Spec) -> dict[int, Spec]:
    """Return the spec as it stands from each training step at which the host rewrites the board.

    With a schedule, the lateral radius and the learning jumps fall from stage to stage.
    """
    found, schedule, rule = {0: spec}, spec.lateral.schedule, spec.learning
    if schedule is None:
        return found
    written = 0.0
    for stage in range(1, schedule.stages):
        lateness = schedule.centre * schedule.stages / stage
        remaining = float(portable.exp(2 * schedule.order * portable.log(lateness)))
        fallen, step = (
            1 / (1 + (math.sqrt(2) - 1) * remaining),
            spec.training.steps * stage // schedule.stages,
        )
        if step not in found and fallen - written > _LEAST_CHANGE:
            radius = spec.lateral.radius + fallen * (schedule.final - spec.lateral.radius)
            share, written = 1 + fallen * (schedule.learning - 1), fallen
            found[step] = spec.replace(
                lateral=spec.lateral.replace(radius=radius),
                learning=rule.replace(a=rule.a * share, b=rule.b * share),
            )
    return found
