from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from builders import deploy
from hypothesis import given
from hypothesis import strategies as st

from somchip import Events
from somchip.hwmodel.traffic import Traffic


@given(st.integers(0, 10**6), st.lists(st.integers(0, 30), max_size=4))
def test_the_peak_is_that_of_a_plain_count_however_the_run_is_cut(seed, cuts):
    rng = np.random.default_rng(seed)
    graded = [
        {"from": source, "kind": "excitatory", "weight": 1, "connect": rng.uniform(0.2, 1, (4, 4))}
        for source in "uv"
    ]
    plain = deploy(*graded, inputs=4, size=4, pin=[0, 1])
    deployment = replace(plain, inputs={"u": plain.lines[:3]}, trim=plain.lines[3:])
    inputs = deployment.events("u", rng.integers(0, 30, 25), rng.integers(0, 3, 25))
    spikes = Events(rng.integers(0, 29, 25), rng.choice(deployment.neurons, 25))
    traffic = Traffic(deployment)
    for start, stop in pairwise([0, *sorted(cuts), 30]):
        traffic.add(inputs.between(start, stop), spikes.between(start, stop), stop)

    table, by_tick, by_chip = deployment.mapper, Counter(), Counter()
    for events, delay in ((inputs, 0), (spikes, 1), (deployment.trim_events(0, 30), 0)):
        for tick, address in zip(events.ticks + delay, events.addresses, strict=True):
            for row in np.flatnonzero(table.source == address):
                by_tick[tick] += table.probability[row] / 127 * 10_000
                by_chip[tick, table.target[row] >> 13] += table.probability[row] / 127 * 10_000
    assert traffic.bus.mapper_hz == pytest.approx(max(by_tick.values()), abs=1)
    assert traffic.bus.chip_hz == pytest.approx(max(by_chip.values()), abs=1)
    delivered = sum(by_tick.values()) / 10_000
    assert traffic.bus.events == round(delivered)
