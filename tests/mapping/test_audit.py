from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from builders import network, rebiased
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

import somchip
from somchip import SomchipError
from somchip.hwmodel.errors import collecting_warnings
from somchip.mapping.audit import AuditError, audit

pytestmark = pytest.mark.filterwarnings("ignore:.*too weak for a mapper row")


@st.composite
def networks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    inputs = {f"u{n}": draw(st.integers(1, 40)) for n in range(draw(st.integers(1, 2)))}
    populations = {}
    for number in range(draw(st.integers(1, 4))):
        shape = draw(st.sampled_from([(1,), (4,), (17,), (124,), (5, 6), (12, 13)]))
        populations[f"p{number}"] = {
            "size": int(np.prod(shape)),
            "shape": shape,
            "threshold": draw(st.sampled_from([1, 0.3, 2.5])),
            "tau_m": draw(st.sampled_from(["10 ms", "10 ms", "3 ms"])),
            "injection": draw(st.sampled_from([0, 0, 0.2])),
        }
    sizes = inputs | {name: each["size"] for name, each in populations.items()}
    projections = []
    for number in range(draw(st.integers(0, 7))):
        source, target = draw(st.sampled_from([*sizes])), draw(st.sampled_from([*populations]))
        kind = draw(st.sampled_from(["excitatory", "inhibitory", "plastic"]))
        matrix = rng.random((sizes[source], sizes[target]))
        patterns = ["all", 0.3, matrix < 0.5] + ["one-to-one"] * (len(set(matrix.shape)) == 1)
        if kind != "plastic":
            hat = {"radius": 1.5, "surround": 2, "wrap": bool(number % 2)}
            hats = [hat, hat | {"part": "surround"}, {"radius": 0.7}]
            patterns += [matrix, *hats * (len(set(matrix.shape)) == 1)]
        weight = 3 if kind == "plastic" else draw(st.floats(0.05, 30))
        ends = {"from": source, "to": target, "kind": kind, "name": f"n{number}"}
        connect = patterns[draw(st.integers(0, len(patterns) - 1))]
        projections.append(ends | {"weight": weight, "connect": connect})
    return somchip.Network(inputs=inputs, populations=populations, projections=projections)


@given(networks())
def test_any_network_passes_and_fails_without_the_rows_of_one_sender(wanted):
    roomy = {"chips": 256, "mapper.channels": 256, "mapper.chip_event_rate": "1056 MHz"}
    deployment = somchip.compile(wanted, board="rack", settings=roomy).deployment
    audit(wanted, deployment)
    table = deployment.mapper
    certain = table.source[table.probability == 127]
    if certain.size and not any(isinstance(p.connect, float) for p in wanted.projections):
        with pytest.raises(AuditError):
            audit(wanted, replace(deployment, mapper=table.select(table.source != certain[0])))


@pytest.mark.filterwarnings("ignore:.*keep the bus of board")
@settings(max_examples=10)
@given(networks())
def test_any_network_passes_on_a_bus_that_queues(wanted):
    roomy = {"chips": 32, "mapper.channels": 32}
    audit(wanted, somchip.compile(wanted, board="silicon", settings=roomy).deployment)


WANTED = network(
    {"kind": "excitatory", "weight": 2, "connect": [[1, 0.37, 0], [0, 0, 1]]},
    {"kind": "plastic", "weight": 5, "connect": [[1, 0, 0], [1, 1, 0]]},
    inputs=2,
    size=3,
)


def changed_rows(deployment, **columns):
    return replace(deployment, mapper=replace(deployment.mapper, **columns))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: changed_rows(d, probability=d.mapper.probability - 2), "are off by"),
        (lambda d: changed_rows(d, source=d.mapper.source ^ 1), "from 'u' to 'v' are off"),
        (lambda d: changed_rows(d, source=d.mapper.source & 1), "from 'u' to 'v' are off"),
        (lambda d: replace(d, populations={"v": d.neurons[::-1]}), "are off by"),
        (lambda d: rebiased(d, neuron={"tau_m": "9 ms"}), "9.0 for the tau_m, not 10"),
        (lambda d: rebiased(d, neuron={"injection": 0.1}), "another injection"),
        (lambda d: rebiased(d, learning={"a": 0.2}), "another learning rule"),
        (lambda d: rebiased(d, plastic={"weight": 4}), "4.0 for the weight"),
    ],
)
def test_each_kind_of_damage_is_found(damage, message):
    with pytest.raises(AuditError, match=message):
        audit(WANTED, damage(somchip.compile(WANTED).deployment))


@pytest.mark.parametrize(
    ("full", "more", "settings", "message"),
    [
        ({"size": 512}, {"size": 513}, {}, "513 neurons; a chip has 128"),
        ({"size": 256, "inputs": 56}, {"size": 257, "inputs": 56}, {}, "need 5 chips"),
        ({"size": 16, "inputs": 896}, {"size": 16, "inputs": 897}, {}, "the most that the"),
        ({"size": 50}, {"size": 51}, {"mapper.rows": 50}, "need 51 mapper rows"),
        ({"size": 50}, {"size": 51}, {"mapper.event_rate": "500 kHz"}, "passes 50 in a tick"),
        ({"size": 50}, {"size": 51}, {"mapper.chip_event_rate": "500 kHz"}, "one chip .* 50 in"),
    ],
)
def test_every_limit_exactly_full_and_one_too_many(full, more, settings, message):
    exactly, over = (network({"kind": "plastic", "weight": 1}, **size) for size in (full, more))
    audit(exactly, somchip.compile(exactly, board="quad", settings=settings).deployment)
    with pytest.raises(SomchipError, match=message):
        somchip.compile(over, board="quad", settings=settings)


@pytest.mark.parametrize("part", ["centre", "surround"])
def test_a_profile_without_its_weakest_connections_passes(part):
    profile = {"radius": 2, "surround": 1, "part": part, "weakest": 0.6}
    lateral = {"from": "v", "to": "v", "kind": "inhibitory", "connect": profile, "weight": 4}
    network = somchip.Network(populations={"v": {"size": 30}}, projections=[lateral])
    whole = network.replace(projections=[lateral | {"connect": profile | {"weakest": 0}}])
    with pytest.raises(AuditError, match="are off by"):
        audit(whole, somchip.compile(network).deployment)


@cache
def profile_of(board):
    return somchip.calibrate(board=board, chip=1)


@settings(max_examples=30)
@given(
    wanted=networks(),
    board=st.sampled_from(["quad", "lab"]),
    injection=st.sampled_from([0, 0.4, 1.3]),
    ohmic=st.booleans(),
)
@example(wanted=network(), board="quad", injection=1.3, ohmic=True)
def test_a_network_that_compiles_also_does_with_a_profile(wanted, board, injection, ohmic):
    changes = {"injection": injection, "ohmic": ohmic}
    wanted = wanted.replace(
        populations={name: each.replace(**changes) for name, each in wanted.populations.items()}
    )
    with collecting_warnings():  # of a busy bus
        try:
            plain = somchip.compile(wanted, board=board).deployment
        except AuditError:
            raise
        except SomchipError:
            reject()
        calibrated = somchip.compile(wanted, profile=profile_of(board)).deployment
    assert calibrated.calibrated_for == 1
    assert calibrated.neurons.size == plain.neurons.size
