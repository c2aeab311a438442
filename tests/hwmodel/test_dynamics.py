"""The integer model against the closed forms of its equations."""

import numpy as np
import pytest
from builders import deploy, pulses, rebiased

from somchip import Events, SomchipWarning, open_backend

TICK = 0.1


def run(deployment, ticks, events=(), *record, **options):
    device = open_backend(deployment, **options)
    return device.run(pulses(deployment, events), ticks, record=record)


def period_ms(deployment):
    (gap,) = np.unique(np.diff(run(deployment, 20_000).spikes.ticks))
    return gap * TICK


@pytest.mark.parametrize("current", [1.05, 1.5, 3, 10])
@pytest.mark.parametrize("tau", [2, 20, 100])
def test_firing_rate_against_current(current, tau):
    deployment = deploy(injection=current, tau_m=f"{tau} ms", refractory="3 ms", reset=-1)
    exact = 3 + tau * np.log((current + 1) / (current - 1))
    # A spike waits for the end of its tick; the slowest climbs also show rounding, at 0.1%.
    assert period_ms(deployment) == pytest.approx(exact + TICK / 2, abs=TICK / 2 + exact / 1000)


def test_a_current_below_threshold_settles_exactly_and_never_fires():
    recording = run(deploy(injection=0.75), 3000, (), "voltage")
    assert len(recording.spikes) == 0
    assert recording.traces["voltage"][-1, 0] == 0.75


@pytest.mark.parametrize("leak", [0, 50, 150])
def test_a_constant_leak_gives_a_linear_rate(leak):
    deployment = deploy(injection=2, ohmic=False, leak=f"{leak} /s", floor=0)
    exact = 2 + 1 / (2 / 10 - leak / 1000)
    assert period_ms(deployment) == pytest.approx(exact + TICK / 2, abs=TICK * 0.51)


def test_a_constant_leak_stops_at_the_floor():
    voltage = run(deploy(ohmic=False, leak="20 /s", floor=-0.5), 400, (), "voltage")
    exact = np.maximum(-0.02 * TICK * np.arange(1, 401), -0.5)
    assert voltage.traces["voltage"][:, 0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(("kind", "sign"), [("excitatory", 1), ("inhibitory", -1), ("plastic", 1)])
@pytest.mark.parametrize("fall", [1, 4.5, 40])
def test_the_synaptic_response(kind, sign, fall):
    taus, t = np.array([fall / 5, fall, 3]), TICK * np.arange(1, 2001)
    deployment = deploy({"kind": kind, "weight": 2, "tau": f"{fall} ms"}, tau_m="3 ms")
    voltage = run(deployment, 2000, [0], "voltage").traces["voltage"][:, 0]
    # Three first-order stages in a row, fed a charge of weight times rise time.
    exact = sum(
        tau * np.exp(-t / tau) / np.prod(tau - np.delete(taus, stage))
        for stage, tau in enumerate(taus)
    ) * (sign * 2 * taus[0])
    # Stepping in ticks costs most where the rise lasts just two of them.
    assert np.abs(voltage - exact).max() < (0.01 if fall == 1 else 0.002) * np.abs(exact).max()


def test_a_synapse_of_one_tick_still_carries_its_charge():
    synapse = {"kind": "excitatory", "weight": 20, "tau": "0.1 ms"}
    voltage = run(deploy(synapse, tau_m="1 ms", ohmic=False), 50, [0], "voltage").traces["voltage"]
    assert voltage[-1, 0] == pytest.approx(20 * 0.02 / 1, rel=0.002)


def test_slow_decays_are_accurate_and_reach_zero():
    slow = {"kind": "plastic", "weight": 10, "tau": "100 ms", "learning": {"tau_calcium": "100 ms"}}
    deployment = deploy(slow, tau_m="100 ms", threshold=0.2, refractory="1000 ms", reset=-1)
    device = open_backend(deployment)
    recording = device.run(pulses(deployment, [0]), 40_000, record=["voltage", "calcium"], every=10)
    (spike,) = recording.spikes.ticks
    for name, start in (("calcium", spike // 10 + 1), ("voltage", spike // 10 + 1001)):
        trace = recording.traces[name][:, 0]
        assert 100 / np.log(trace[start] / trace[start + 100]) == pytest.approx(100, rel=0.01)
        assert trace[-1] == 0


def test_noise_has_its_stated_spread_and_is_independent():
    deployment = deploy(size=32, noise=0.1, tau_m="2 ms")
    voltage = open_backend(deployment).run(Events(), 200_000, record=["voltage"], every=100)
    samples = voltage.traces["voltage"]
    # 64,000 nearly independent samples: 0.3% error on the spread, 0.022 on each correlation.
    assert samples.std() == pytest.approx(0.1, rel=0.015)
    assert abs(samples.mean()) < 0.002
    assert np.abs(np.corrcoef(samples.T) - np.eye(32)).max() < 0.1


def learner(board="ideal", state=0.5, **learning):
    synapse = {"kind": "plastic", "weight": 0.01, "state": state, "learning": learning}
    return deploy(synapse, board=board, settings={"mismatch.scale": 0})


@pytest.mark.parametrize(
    ("rate", "rises", "falls"),
    [
        (30, False, False),
        (58, True, True),
        (100, True, False),
        (200, True, False),
        (250, False, False),
    ],
)
def test_the_calcium_windows_of_brader_senn_and_fusi(rate, rises, falls):
    current = 1 / (1 - np.exp(-(1000 / rate - 2) / 10))
    deployment = rebiased(learner(a=0.001, b=0.001), neuron={"injection": current})
    with open_backend(deployment) as device:  # one sample for each event
        events = pulses(deployment, range(5000, 20_000, 37))
        recording = device.run(events, 20_000, record=["calcium", "states"], every=37)
    jumps = np.diff(recording.traces["states"][:, 0])
    assert recording.traces["calcium"][5000 // 37 :].mean() == pytest.approx(0.06 * rate, rel=0.03)
    assert ((jumps > 0).any(), (jumps < 0).any()) == (rises, falls)
    assert np.abs(jumps[jumps != 0]) == pytest.approx(0.001, rel=1e-5)


@pytest.mark.parametrize(("start", "bound"), [(0.500001, 1), (0.5, 0)])
def test_drift_takes_143_ms_from_the_threshold_to_a_bound(start, bound):
    states = run(learner("bistable", start), 2000, [700], "states").traces["states"][:, 0]
    assert (np.argmax(states == bound) + 1) * TICK == pytest.approx(142.9)


def test_graded_states_do_not_drift():
    assert run(learner(state=0.75), 2000, [700], "states").traces["states"][-1, 0] == 0.75


@pytest.mark.parametrize(
    ("board", "state", "share"),
    [("ideal", 0, 0.2), ("ideal", 0.6, 0.68), ("bistable", 0.4, 0.2), ("bistable", 0.6, 1)],
)
def test_efficacy_follows_the_state_or_is_binary(board, state, share):
    def peak(state):
        synapse = {"kind": "plastic", "weight": 5, "low": 0.2, "state": state}
        deployment = deploy(synapse, board=board, settings={"mismatch.scale": 0})
        return run(deployment, 300, [0], "voltage").traces["voltage"].max()

    assert peak(state) / peak(1) == pytest.approx(share, rel=0.002)


def test_a_remainder_row_passes_its_share_of_events():
    synapse = {"kind": "excitatory", "weight": 800, "tau": "0.1 ms", "connect": [[1, 0.3]]}
    deployment = deploy(synapse, size=2, tau_m="1 ms", refractory="1 ms", settings={"levels": 1})
    _, neurons = deployment.spikes("v", run(deployment, 200_000, range(0, 200_000, 20)).spikes)
    assert np.sum(neurons == 0) == 10_000
    assert np.sum(neurons == 1) == pytest.approx(10_000 * 38 / 127, abs=4 * 46)


def wired_response(neuron, **wiring):
    """Each neuron's strongest deflection after one of them is made to fire."""
    kick = {"kind": "excitatory", "weight": 100, "tau": "1 ms", "connect": np.eye(128)[[neuron]]}
    deployment = rebiased(deploy(kick, size=128, refractory="20 ms"), wiring=wiring)
    voltage = run(deployment, 150, [0], "voltage").traces["voltage"]
    return np.delete(voltage[np.abs(voltage).argmax(axis=0), np.arange(128)], neuron)


@pytest.mark.parametrize("closed", [False, True])
def test_hard_wired_neighbours(closed):
    response = wired_response(0, neighbours=(0, 4, 2, 1), closed=closed)
    expected = np.zeros(127)
    expected[:3] = 4, 2, 1
    expected[120:123] = np.array([1, 2, 4]) * closed
    assert 4 * response / response[0] == pytest.approx(expected, abs=0.01)


def test_the_inhibitory_pool():
    assert np.sign(wired_response(5, to_pool=1)).tolist() == [0] * 123 + [1] * 4
    assert np.sign(wired_response(127, from_pool=1)).tolist() == [-1] * 124 + [0] * 3
    injected = rebiased(deploy(size=128), wiring={"pool_injection": 2})
    assert set(injected.spikes("v", run(injected, 200).spikes)[1]) == {124, 125, 126, 127}


def test_dead_circuits_do_nothing():
    dead = {"dead.neurons": [[0, 1]], "dead.synapses": [[0, 2, 4]]}
    deployment = deploy({"kind": "plastic", "weight": 50}, size=4, settings=dead)
    assert set(deployment.spikes("v", run(deployment, 200, [0]).spikes)[1]) == {0, 3}


def test_a_parameter_lost_to_rounding_is_reported():
    with pytest.warns(SomchipWarning, match="128 circuit parameters .* rounded to zero"):
        open_backend(deploy(injection=1e-9))
