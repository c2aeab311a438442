"""Binary patterns as spikes: features that are present fire early, and the others late."""

import numpy as np

from somchip.hierarchy.context import Context
from somchip.hierarchy.spec import HierarchySpec, Phases
from somchip.hwmodel import draws
from somchip.hwmodel.events import Events
from somchip.hwmodel.records import Bools, Ints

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
