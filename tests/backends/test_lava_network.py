"""A deployment as one Process with ports by name, and Sessions of floating-point processes."""

from dataclasses import replace

import numpy as np
import pytest

import somchip
from somchip import SomchipError

pytest.importorskip("lava")
# isort: off
from somchip.backends.lava import ChipNetwork, Session

from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.dense.process import Dense
from lava.proc.io import sink, source
from lava.proc.lif.process import LIF, LIFRefractory
# isort: on

DRIVE = {"kind": "excitatory", "weight": 30, "tau": "1 ms", "connect": "one-to-one"}


@pytest.fixture(scope="module")
def deployment():
    """Names that are no identifiers or are taken by Lava, an unused input, and trim."""
    network = somchip.Network(
        inputs={"unused": 2, "left ear": 3},
        populations={
            "name": {"size": 3, "tau_m": "2 ms"},
            "out-1": {"size": 3, "tau_m": "4 ms", "injection": [0, 0.5, 0.9]},
        },
        projections=[
            {"from": "left ear", "to": "name", **DRIVE},
            {"from": "name", "to": "out-1", **DRIVE},
        ],
    )
    return somchip.compile(network, board="silicon").deployment


@pytest.mark.parametrize(("dt", "stretch", "ticks"), [("0.1 ms", 1, 1), ("0.5 ms", 2, 10)])
def test_named_ports_give_the_emulators_spikes(deployment, dt, stretch, ticks):
    deployment, steps = replace(deployment, stretch=stretch), 200 // ticks
    assert deployment.trim.size
    sent = np.random.default_rng(0).poisson(0.04 * ticks, (3, steps))
    chips = ChipNetwork(deployment, dt=dt, chip=2, seed=1)
    source.RingBuffer(data=sent).s_out.connect(chips.inputs["left ear"])
    logs = {name: sink.RingBuffer(shape=(3,), buffer=steps) for name in chips.populations}
    for name, log in logs.items():
        chips.populations[name].connect(log.a_in)
    with Session(chips) as session:
        session.run(steps)
        found = {name: log.data.get() for name, log in logs.items()}

    line, step = np.repeat(sent.nonzero(), sent[sent > 0], axis=1)
    with somchip.open_backend(deployment, chip=2, seed=1) as device:
        spikes = device.run(deployment.events("left ear", step * ticks, line), 200).spikes
    for name, counts in found.items():
        when, neuron = deployment.spikes(name, spikes)
        expected = np.zeros((3, steps))
        np.add.at(expected, (neuron, when // ticks), 1)
        assert when.size > 5
        assert np.array_equal(counts, expected)


def test_bad_arguments_are_refused(deployment):
    with pytest.raises(SomchipError, match="whole number of ticks of 0.1 ms"):
        ChipNetwork(deployment, dt="0.25 ms")
    with pytest.raises(SomchipError, match="takes a deployment, not a str"):
        ChipNetwork("ring")


def spike_steps(neurons, weight, steps=12):
    dense, log = Dense(weights=np.array([[weight]])), sink.RingBuffer(shape=(1,), buffer=steps)
    source.RingBuffer(data=np.ones((1, 1), int)).s_out.connect(dense.s_in)
    dense.a_out.connect(neurons.a_in)
    neurons.s_out.connect(log.a_in)
    with Session(neurons) as session:
        session.run(steps)
        return np.flatnonzero(log.data.get()).tolist()


def test_a_session_runs_floating_point_where_fixed_point_cannot():
    # The potential goes 0.4, 0.76, 1.084.
    assert spike_steps(LIF(shape=(1,), du=1.0, dv=0.1, vth=1), 0.4) == [3, 6, 9]
    assert spike_steps(LIFRefractory(shape=(1,), du=1, dv=0, vth=1, refractory_period=3), 2) == [
        1,
        5,
        9,
    ]


def test_whole_numbers_still_mean_fixed_point():
    # There a du of 1 keeps the current, so it adds up. In floating point it would give [3, 6, 9].
    assert spike_steps(LIF(shape=(1,), du=1, dv=0, vth=10), 4, 6) == [2, 3, 4, 5]


def test_a_floating_point_graph_drives_a_chip(deployment):
    pacemaker = LIF(shape=(3,), du=1.0, dv=0.0, bias_mant=0.3, vth=1.0)
    chips, log = ChipNetwork(deployment, dt="1 ms"), sink.RingBuffer(shape=(3,), buffer=20)
    pacemaker.s_out.connect(chips.inputs["left ear"])
    chips.populations["name"].connect(log.a_in)
    with Session(chips) as session:
        session.run(20)
        assert log.data.get().any(axis=1).all()


def test_a_graph_that_suits_no_models_is_refused_by_name():
    fixed = LIF(shape=(1,), du=4095, dv=100, name="whole")
    fixed.s_out.connect(LIF(shape=(1,), du=0.5, dv=0.1, name="fractional").a_in)
    with pytest.raises(SomchipError, match="'fractional' has floating-point.*'whole' has a du"):
        Session(fixed)
    with pytest.raises(SomchipError, match="no models for this graph.*fixed_pt.*LIFRefractory"):
        Session(LIFRefractory(shape=(1,)), Loihi2SimCfg(select_tag="fixed_pt"))
