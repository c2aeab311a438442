"""The network that a spec stands for, and how its lateral radius changes in training."""

import math

from somchip.hwmodel import portable
from somchip.mapping.network import Kind, Network, Population, Projection
from somchip.mapping.patterns import DistanceProfile
from somchip.som.spec import Lateral, LateralPart, Spec

#: The thesis's names for the input layer and the map, and the projection that learns.
INPUT, MAP, FEEDFORWARD = "u", "v", "u->v"


def map_network(spec: Spec, radius: float) -> Network:
    """Host inputs that reach every map neuron through plastic synapses, and the lateral profile."""
    ends = {"from": INPUT, "to": MAP, "kind": "plastic", "learning": spec.learning}
    projections = [Projection.model_validate({**ends, **dict(spec.plastic)})]
    lateral = spec.lateral
    parts: tuple[tuple[Kind, str, str, LateralPart], ...] = (
        ("excitatory", "lateral excitation", "centre", lateral.excitation),
        ("inhibitory", "lateral inhibition", "surround", lateral.inhibition),
    )
    profile = DistanceProfile(
        radius=radius, surround=lateral.surround, spread=lateral.spread, wrap=spec.map.wrap
    )
    for kind, name, part, synapse in parts:
        if synapse.weight:
            ends = {"from": MAP, "to": MAP, "kind": kind, "connect": profile.replace(part=part)}
            projections.append(Projection.model_validate({**ends, **dict(synapse), "name": name}))
    return Network(
        inputs={INPUT: spec.encoder.bank * len(spec.map.shape)},
        populations={
            MAP: Population(size=spec.map.size, shape=spec.map.shape, **dict(spec.neuron))
        },
        projections=tuple(projections),
        levels=lateral.levels,
    )


def radius_stages(lateral: Lateral, steps: int) -> dict[int, float]:
    """The radius from each step on at which the mapper table is written."""
    stages = {0: lateral.radius}
    if schedule := lateral.schedule:
        for stage in range(1, schedule.stages):
            lateness = schedule.centre * schedule.stages / stage
            remaining = float(portable.exp(2 * schedule.order * portable.log(lateness)))
            fallen = (lateral.radius - schedule.final) / (1 + (math.sqrt(2) - 1) * remaining)
            stages.setdefault(steps * stage // schedule.stages, lateral.radius - fallen)
    return stages
