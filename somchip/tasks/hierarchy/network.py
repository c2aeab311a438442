"""Building a hierarchy's network, and encoding objects as its input.

A feature that is present fires early in the cycle, and one that is absent fires late.

A *hierarchy* is a self-organising map with interneurons that learns objects with binary features.
Its *spec* holds its settings.
"""

import numpy as np

from somchip.hwmodel import draws
from somchip.hwmodel.biases import Filter
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Bools, Floats, Ints
from somchip.mapping.network import Network, Population, Projection, ProjectionKind
from somchip.tasks.hierarchy.context import Context
from somchip.tasks.hierarchy.spec import HierarchySpec, Phases
from somchip.tasks.map.network import INPUT, MAP

INTERNEURONS = "interneurons"
#: The ends of the linear profiles that are weaker than this share would get no mapper row.
_FAINTEST = 0.02
#: Input weights suit the object with this share of the others below it in number of features.
_SPARSE = 0.1


def hierarchy_network(spec: HierarchySpec, context: Context) -> Network:
    """Return the network: an input for each feature, excitatory map neurons, and interneurons."""
    # An object whose features cannot fire the map by themselves would learn its zeros too.
    scale = spec.encoder.features / max(1, np.quantile(context.incidence.sum(axis=1), _SPARSE))
    plastic = spec.plastic.replace(weight=spec.plastic.weight * scale)
    ends = {"from": INPUT, "to": MAP, "kind": "plastic", "learning": spec.learning}
    projections = [Projection.model_validate({**ends, **dict(plastic)})]

    excitation, inhibition = spec.lateral.excitation, spec.lateral.inhibition
    responsiveness = spec.interneurons.responsiveness
    fixed: tuple[tuple[str, str, float], ...] = (
        (INPUT, INTERNEURONS, spec.interneurons.input_weight * scale),
        (MAP, MAP, excitation.to_map),
        (MAP, INTERNEURONS, excitation.to_interneurons * responsiveness),
        (INTERNEURONS, MAP, inhibition.to_map),
        (INTERNEURONS, INTERNEURONS, inhibition.to_interneurons * responsiveness),
    )
    for source, target, weight in fixed:
        kind: ProjectionKind = "inhibitory" if source == INTERNEURONS else "excitatory"
        if weight:
            connect = "all" if source == INPUT else lateral_profile(spec, source, target)
            timing = _timing(inhibition if source == INTERNEURONS else excitation)
            ends = {"from": source, "to": target, "kind": kind, "connect": connect}
            projections.append(Projection.model_validate({**ends, **timing, "weight": weight}))
    return Network(
        inputs={INPUT: len(context.features)},
        populations={
            MAP: Population(size=spec.map.size, shape=spec.map.shape, **dict(spec.neuron)),
            INTERNEURONS: Population(size=spec.interneuron_count, **dict(spec.neuron)),
        },
        projections=tuple(projections),
        levels=spec.lateral.levels,
    )


def lateral_profile(spec: HierarchySpec, source: str, target: str) -> Floats:
    """Return relative weights from 0 to 1 between two populations, of the shape (sources, targets).

    They follow the thesis's equation 6.2 from map neurons, and 6.3 from interneurons.
    """
    sides, radius = np.array(spec.map.shape), spec.lateral.radius
    gap = np.abs(_positions(spec, source)[:, None] - _positions(spec, target))
    gap, widest = (np.minimum(gap, sides - gap), sides / 2) if spec.map.wrap else (gap, sides - 1)
    distance = np.sqrt((gap**2).sum(axis=2) / (widest**2).sum())
    profile = 1 - distance / radius if source == MAP else (distance - radius) / (1 - radius)
    return np.where((profile > _FAINTEST) & (distance > 0), profile, 0)


def _timing(stage: Filter) -> dict[str, object]:
    """Return a synapse's fall and rise times, as a projection's keys ``tau`` and ``rise``."""
    return {"tau": stage.tau, "rise": stage.rise}


def _positions(spec: HierarchySpec, population: str) -> Floats:
    """Return the coordinates of a population's neurons on the map, of the shape (neurons, 2)."""
    if population == MAP:
        return np.indices(spec.map.shape, float).reshape(2, -1).T
    squares = np.indices([side // 2 for side in spec.map.shape], float).reshape(2, -1).T
    return np.asarray(2 * squares + 0.5)


_CHOICE, _DROP, _JITTER = range(3)


def training_patterns(spec: HierarchySpec, context: Context, steps: range, seed: int) -> Bools:
    """Return the features shown in each cycle of some training steps, shape (cycles, features).

    Each step shows one object, drawn evenly, without the features that are dropped for that step.
    """
    each = np.arange(steps.start, steps.stop)
    choice = draws.uniform(draws.key(draws.Stream.STIMULUS, seed, _CHOICE, each))
    shown = context.incidence[(choice * len(context.objects)).astype(np.int64)]
    kept = draws.uniform(_keys(seed, _DROP, each, len(context.features))) >= spec.encoder.drop
    return np.repeat(shown & kept, spec.training.cycles, axis=0)


def encode(phases: Phases, patterns: Bools, onsets: Ints, lines: Ints, seed: int) -> Events:
    """Return one cycle of events for each row of `patterns`, starting at the ticks `onsets`."""
    windows = np.array([[time.ticks for time in window] for window in (phases.zeros, phases.ones)])
    first, last = np.moveaxis(windows[patterns.astype(np.int64)], -1, 0)
    jitter = draws.uniform(_keys(seed, _JITTER, onsets, lines.size))
    delays = first + (jitter * (last + 1 - first)).astype(np.int64)
    order = np.argsort(delays, axis=1, kind="stable")
    ticks = onsets[:, None] + np.take_along_axis(delays, order, axis=1)
    return Events(ticks.ravel(), lines[order].ravel())


def _keys(seed: int, purpose: int, rows: Ints, features: int) -> draws.Keys:
    """Return a random key for each row and feature."""
    return draws.key(draws.Stream.STIMULUS, seed, purpose, rows[:, None], np.arange(features))
