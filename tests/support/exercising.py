"""One routine that uses all of a backend, and the comparison of what comes out."""

import numpy as np
from random_deployments import random_changes, random_events

from somchip import Recording

ALL = ("voltage", "inhibitory", "excitatory", "plastic", "calcium", "states")


def assert_same(first, second):
    assert first.spikes == second.spikes
    assert first.queue == second.queue
    assert np.array_equal(first.sample_ticks, second.sample_ticks)
    for name, trace in first.traces.items():
        assert np.array_equal(trace, second.traces[name]), name


def exercise(device, seed):
    """Run, re-bias and re-map, run, rest, and run again."""
    pieces, deployment = [], device.deployment
    for between in (lambda: device.configure(random_changes(deployment, seed)), device.rest, None):
        events = random_events(deployment, seed, 150, device.tick)
        pieces.append(device.run(events, 150, record=ALL, every=25))
        if between:
            between()
    return Recording.join(pieces), device.read_states()
