"""Networks written in Lava, against their spikes in real Lava."""

import nir
import numpy as np
import pytest

import somchip
from somchip import SomchipError, SomchipWarning

pytest.importorskip("lava")
from lava_networks import FEED_FORWARD, RECURRENT, in_lava, in_reference, on_chip, random_network

# isort: split
from lava.proc.dense.process import DelayDense, Dense, LearningDense
from lava.proc.io import sink, source
from lava.proc.learning_rules.stdp_learning_rule import STDPLoihi
from lava.proc.lif.process import LIF, LIFRefractory, LIFReset
from lava.proc.monitor.process import Monitor

STEPS = 120
quietly = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


def through(sender, weights, target, **options):
    link = Dense(weights=np.array(weights), **options)
    if sender is not None:
        sender.s_out.connect(link.s_in)
    link.a_out.connect(target.a_in)
    return target


def neurons(size=2, **keys):
    return LIF(shape=(size,), **{"du": 1.0, "dv": 0.1, "vth": 1.0, **keys})


@pytest.mark.parametrize(("seed", "links"), [(0, FEED_FORWARD), (1, RECURRENT), (2, RECURRENT)])
def test_floating_point_gives_lavas_spikes_step_for_step(seed, links, tmp_path):
    populations, spikes = random_network(seed, links, fixed=False, steps=STEPS)
    nir.write(tmp_path / "graph.nir", somchip.from_lava(populations["b"]))
    found, expected = in_reference(tmp_path / "graph.nir", spikes), in_lava(populations, STEPS)
    assert sum(trains.sum() for trains in expected.values()) > 200
    assert all(np.array_equal(found[name], expected[name]) for name in "abc")


@pytest.mark.parametrize(("seed", "links"), [(0, FEED_FORWARD), (1, RECURRENT)])
def test_fixed_point_gives_lavas_counts_but_for_its_rounding(seed, links):
    populations, spikes = random_network(seed, links, fixed=True, steps=STEPS)
    found = in_reference(somchip.from_lava(populations["a"]), spikes)
    for name, trains in in_lava(populations, STEPS).items():
        assert trains.sum() > 20
        assert found[name].sum() == pytest.approx(trains.sum(), rel=0.05)


@quietly
def test_the_chip_follows_a_network_with_a_refractory_period():
    spikes = np.random.default_rng(0).random((300, 4)) < 0.4
    counts = []
    for period in (1, 6):
        lif = LIFRefractory(shape=(4,), du=0.5, dv=0.1, vth=1, refractory_period=period, name="v")
        through(None, 0.4 * np.eye(4), lif)
        expected = in_reference(somchip.from_lava(lif), spikes)["v"].sum()
        counts.append(on_chip(lif, spikes, board="ideal")["v"])
        assert counts[-1] == pytest.approx(expected, rel=0.08)
    assert counts[0] > 1.5 * counts[1]


def test_a_source_may_feed_neurons_directly_and_shapes_are_flattened():
    spikes = np.random.default_rng(0).random((40, 4)) < 0.5
    first = LIF(shape=(2, 2), du=1.0, dv=0.5, vth=1.0, name="a")
    source.RingBuffer(data=0.8 * spikes.T.reshape(2, 2, 40)).s_out.connect(first.a_in)
    link, last = Dense(weights=np.array([[1.1, 0, 0, 0], [0, 0, 0.6, 0.6]])), neurons(name="b")
    first.s_out.flatten().connect(link.s_in)
    link.a_out.connect(last.a_in)
    found = in_reference(somchip.from_lava(last), spikes)
    for name, trains in in_lava({"a": first, "b": last}, 40).items():
        assert trains.any()
        assert np.array_equal(found[name], trains)


def test_names_inputs_and_outputs():
    hidden = through(None, np.ones((2, 3)), neurons(name="hidden/1"))
    through(None, np.ones((2, 1)), hidden)
    left, right = (through(hidden, np.eye(2), neurons()) for _ in range(2))
    Monitor().probe(hidden.v, 5)
    graph = somchip.from_lava(left, dt="2 ms")
    assert {"hidden_1", "lif", "lif2", "input", "input2"} < graph.nodes.keys()
    assert graph.metadata["dt"] == 0.002
    assert graph.nodes["lif"].tau == pytest.approx(0.02)
    assert graph.metadata["somchip"]["output"] == "lif_output"
    right.s_out.connect(sink.RingBuffer(shape=(2,), buffer=1).a_in)
    assert ("lif2", "output") in somchip.from_lava(left).edges


@quietly
def test_commands_take_the_process_itself():
    lif = through(None, 0.7 * np.eye(2), neurons(name="v"))
    labels = np.arange(8) % 2
    data = {"spikes": np.eye(2)[labels][:, None].repeat(10, axis=1), "labels": labels}
    result = somchip.evaluate(lif, data=data, board="ideal", calibrate=False)
    assert result.accuracy == result.reference_accuracy == 1
    assert somchip.compile(lif).deployment.populations["v"].size == 2
    pacemaker = LIF(shape=(1,), dv=0.0, bias_mant=0.11, vth=1.0, name="v")
    assert somchip.run(pacemaker, duration="105 ms", board="ideal").spikes["v"] == 10


def test_all_that_has_no_counterpart_is_refused_at_once_by_name():
    first = neurons(name="first", v=0.5)
    rule = STDPLoihi(learning_rate=1, A_plus=1, A_minus=-1, tau_plus=10, tau_minus=10, t_epoch=1)
    last = neurons(name="last", du=0.0)
    for link in (
        DelayDense(weights=np.eye(2), delays=2, name="slow"),
        LearningDense(weights=np.eye(2), learning_rule=rule, name="plastic"),
    ):
        first.s_out.connect(link.s_in)
        link.a_out.connect(last.a_in)
    through(last, np.eye(2), LIFReset(shape=(2,), name="resetting"))
    last.s_out.connect(neurons(name="relay").a_in)
    through(
        source.RingBuffer(data=np.array([[0.2, 0.7]])),
        [[1], [1]],
        first,
        num_message_bits=8,
        name="graded",
    )
    through(first, [[np.nan, 0]], neurons(1, dv=1.5, name="odd"), name="broken")
    square = LIF(shape=(2, 2), du=1.0, name="square")
    turned = Dense(weights=np.ones((2, 4)), name="turned")
    square.s_out.transpose().flatten().connect(turned.s_in)
    turned.a_out.connect(first.a_in)
    with pytest.raises(SomchipError) as refusal:
        somchip.from_lava(first)
    for expected in (
        "'first' (LIF) starts with v other than 0",
        "'last' (LIF) has a du of 0",
        "'slow' (DelayDense) has delays",
        "'plastic' (LearningDense) has a learning rule",
        "'resetting' (LIFReset) is not LIF",
        "'relay' (LIF) is fed by 'last' (LIF) without a step's delay",
        "'graded' (Dense) gets graded values",
        "'broken' (Dense) has a weight that is not finite",
        "'odd' (LIF) needs a du and a dv that are from 0 to 1",
        "'turned' (Dense) is fed through a TransposePort",
    ):
        assert expected in str(refusal.value)
    for given, message in ((Dense(weights=np.eye(2)), "has no LIF"), ("net.py", "not a str")):
        with pytest.raises(SomchipError, match=message):
            somchip.from_lava(given)


def test_numbers_that_suit_both_forms_get_a_warning_and_can_be_told():
    lif = through(None, [[4]], LIF(shape=(1,), du=1, dv=1, vth=10, name="v"))
    with pytest.warns(SomchipWarning, match="suits both"):
        assert somchip.from_lava(lif).nodes["v"].tau == pytest.approx(1e-3)
    assert somchip.from_lava(lif, floating_point=False).nodes["v"].tau_mem == pytest.approx(4.096)
