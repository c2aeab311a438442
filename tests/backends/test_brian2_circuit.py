"""The circuit equations, against an independent solution of them in their published form."""

import numpy as np
import pytest
from brian2 import pA
from builders import deploy, pulses
from scipy.integrate import solve_ivp
from scipy.special import expit, wrightomega

import somchip
from somchip import Events, open_backend
from somchip.backends.brian2 import Brian2Circuit
from somchip.backends.brian2.circuit import dpi_output

# In units of the distance from reset to threshold, which is 500 pA.
DARK, GAIN, WIDTH = 0.001, 0.02, 0.02
WEIGHT_POWER, INJECTION_POWER = 0.75 / 0.705, 0.66 / 0.705


def published(weight, injection, until_ms, tau_m=10, tau=5):
    """Solve one neuron after one event, up to its first spike, in steps that adapt."""

    def dpi(current, given, tau):
        return (
            (given - current - GAIN)
            / (tau * (1 + GAIN / current))
            * (current > DARK or given > current + GAIN)
        )

    def slopes(t, state):
        synapse, membrane = state
        feedback = 20 * expit((membrane - DARK - 1) / WIDTH) * (membrane - DARK + GAIN)
        drive = synapse - DARK + injection**INJECTION_POWER + feedback
        pulse = weight**WEIGHT_POWER * np.exp(-5 * t / tau)
        return dpi(synapse, pulse, tau), dpi(membrane, drive, tau_m)

    def spike(t, state):
        return state[1] - DARK - 2

    spike.terminal = True
    return solve_ivp(
        slopes, (0, until_ms), [DARK, DARK], events=spike, dense_output=True, rtol=1e-7, atol=1e-10
    )


def neuron(weight, **more):
    drive = {"kind": "excitatory", "weight": weight, "tau": "5 ms"}
    return deploy(drive, tau_m="10 ms", floor=0, **more)


@pytest.mark.parametrize("weight", [1, 8])
def test_one_event_follows_the_published_equations_and_not_the_emulators(weight):
    deployment, traces = neuron(weight), {}
    for backend in ("brian2-circuit", "emulator"):
        with open_backend(deployment, backend) as device:
            recording = device.run(pulses(deployment, [0]), 300, record=["excitatory", "voltage"])
            traces[backend] = np.hstack(list(recording.traces.values())).T
    expected = published(weight, 0, 30).sol(np.arange(1, 301) / 10) - DARK
    peaks = expected.max(axis=1)
    assert (np.abs(traces["brian2-circuit"] - expected).max(axis=1) < 0.01 * peaks).all()
    assert (np.abs(traces["emulator"] - expected).max(axis=1) > 0.05 * peaks).all()


@pytest.mark.parametrize("injection", [0.95, 1.5, 6])
def test_positive_feedback_fires_when_the_published_equations_do(injection):
    """At 0.95 the emulator's neuron would never reach its threshold."""
    with open_backend(neuron(1, injection=injection), "brian2-circuit") as device:
        first_tick = device.run(Events(), 400).spikes.ticks[0]
    assert first_tick + 0.5 == pytest.approx(10 * published(0, injection, 40).t[-1], abs=1)


def test_the_table_solves_for_the_current_over_its_whole_range():
    states = np.concatenate([np.linspace(-8, 200, 4001), np.geomspace(200, 1e6, 50)])
    assert dpi_output(2 * states, 2) == pytest.approx(2 * wrightomega(states).real, rel=2e-4)


def test_a_subclass_runs_with_its_own_constants(monkeypatch):
    monkeypatch.setitem(pytest.importorskip("brian2").prefs, "codegen.target", "numpy")

    class LateStart(Brian2Circuit):
        constants = {**Brian2Circuit.constants, "I_g_mem": 100 * pA}  # noqa: RUF012

    usual, late = (
        each(neuron(1, injection=6)).run(Events(), 60).spikes.ticks[0]
        for each in (Brian2Circuit, LateStart)
    )
    assert usual + 0.5 == pytest.approx(10 * published(0, 6, 40).t[-1], abs=1)
    assert late > 1.5 * usual


def test_mismatch_is_that_of_the_same_instance_on_the_emulator():
    network = somchip.Network(populations={"v": {"size": 128, "injection": 2.5}})
    deployment, counts = somchip.compile(network, board="silicon").deployment, []
    for backend in ("brian2-circuit", "emulator"):
        with open_backend(deployment, backend, chip=4) as device:
            counts.append(np.bincount(deployment.spikes("v", device.run(Events(), 3000).spikes)[1]))
    assert np.corrcoef(counts)[0, 1] > 0.97
