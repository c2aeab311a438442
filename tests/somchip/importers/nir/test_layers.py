"""Convolution, pooling, and read-outs on the host."""

import nir
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nir_builders import chain, ideal, imported, linear, neurons, rewired, stepped, trains
from nir_reference import on_chip
from scipy import signal

import somchip
from somchip import SomchipError
from somchip.importers.nir.graph import read_graph
from somchip.importers.nir.layers import find_layers

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


def line(shape, *nodes):
    """Unlike `chain`, this needs no node to know its own shape."""
    named = {"input": nir.Input(np.array(shape))} | {f"n{k}": n for k, n in enumerate(nodes)}
    return nir.NIRGraph(named, list(zip(named, list(named)[1:], strict=False)), type_check=False)


def reaching(graph, values):
    (layer,) = find_layers(read_graph(graph)).spiking
    return layer.signal.weights["input"] @ values.ravel() + layer.signal.bias


@settings(max_examples=25)
@given(*(st.integers(1, 2) for _ in range(4)), st.integers(0, 2))
def test_a_convolution_is_unrolled_as_scipy_correlates(sides, stride, dilation, groups, padding):
    random = np.random.default_rng(0)
    shape, taps = (4, *(7, 6)[:sides]), (3, 2)[:sides]
    kernel, bias = random.normal(size=(6, 4 // groups, *taps)), random.normal(size=6)
    image, every = random.normal(size=shape), (slice(None, None, dilation),) * sides
    spread = np.zeros((*kernel.shape[:2], *((size - 1) * dilation + 1 for size in taps)))
    spread[(..., *every)] = kernel
    parts = np.split(np.pad(image, [(0, 0)] + [(padding, padding)] * sides), groups)
    wanted = np.stack(
        [
            signal.correlate(parts[k * groups // 6], spread[k], "valid")[0] + bias[k]
            for k in range(6)
        ]
    )[(..., *(slice(None, None, stride),) * sides)]
    node = (nir.Conv1d, nir.Conv2d)[sides - 1](
        None, kernel, stride, padding, dilation, groups, bias
    )
    graph = line(shape, node, neurons(nir.IF, wanted.shape))
    assert reaching(graph, image) == pytest.approx(wanted.ravel())


@pytest.mark.parametrize(("kind", "share"), [(nir.SumPool2d, 1), (nir.AvgPool2d, 1 / 6)])
def test_pooling_keeps_channels_apart(kind, share):
    image, size = np.random.default_rng(0).normal(size=(2, 4, 7)), np.array([2, 3])
    graph = line(image.shape, kind(size, size, 0 * size), neurons(nir.IF, (2, 2, 2)))
    wanted = image[:, :, :6].reshape(2, 2, 2, 2, 3).sum(axis=(2, 4)) * share
    assert reaching(graph, image) == pytest.approx(wanted.ravel())


def test_a_convolutional_graph_runs_on_the_chip():
    random, two = np.random.default_rng(0), np.array([2, 2])
    graph = line(
        (1, 4, 4),
        nir.Conv2d(None, random.normal(0.1, 0.15, (2, 1, 3, 3)), 1, "same", 1, 1, np.zeros(2)),
        stepped((2, 4, 4)),
        nir.SumPool2d(two, two, 0 * two),
        nir.Flatten({"input": np.array([2, 2, 2])}, 0),
        nir.Linear(random.normal(0.08, 0.05, (3, 8))),
        stepped(3),
    )
    spikes = trains(16, 0.3, 300)
    chip = on_chip(ideal(graph).deployment, {"input": spikes})
    for name, wanted in imported(graph).reference(spikes[None]).items():
        assert wanted.sum() > 100
        assert chip[name].sum() == pytest.approx(wanted.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("shape", "kernel", "message"),
    [
        ((1, 2, 2), (1, 1, 3, 3), "kernel that is larger than its input"),
        ((2, 4, 4), (1, 3, 3, 3), r"takes values of the shape \(3, 4, 4\), but is fed \(2, 4, 4\)"),
        ((1, 250, 250), (64, 1, 9, 9), "unrolls into 303,595,776 connections; the limit is"),
    ],
)
def test_a_convolution_that_cannot_be_is_refused(shape, kernel, message):
    node = nir.Conv2d(None, np.ones(kernel), 1, 0, 1, 1, np.zeros(kernel[0]))
    with pytest.raises(SomchipError, match=message):
        ideal(line(shape, node, neurons(nir.IF, 1)))


@pytest.mark.parametrize(("first", "last"), [(0, 1), (-4, -3)])
def test_flatten_merges_only_the_sides_that_it_names(first, last):
    image, two = np.random.default_rng(0).normal(size=(2, 3, 4, 4)), np.array([2, 2])
    flatten = nir.Flatten({"input": np.array(image.shape)}, first, last)
    graph = line(image.shape, flatten, nir.SumPool2d(two, two, 0 * two), neurons(nir.IF, (6, 2, 2)))
    wanted = image.reshape(6, 2, 2, 2, 2).sum(axis=(2, 4))
    assert reaching(graph, image) == pytest.approx(wanted.ravel())


def test_a_delay_of_zero_changes_nothing():
    graph = chain(linear(3), nir.Delay(np.zeros(2)), neurons(nir.IF, 2))
    assert reaching(graph, np.arange(3)) == pytest.approx([9, 9])


def correlated(image, kernel):
    return np.stack([signal.correlate(image, each, "valid")[0] for each in kernel])


@pytest.mark.parametrize(("side", "stride", "padding"), [(3, 2, (0, 1)), (6, 1, (1, 1))])
def test_same_padding_with_a_stride_gives_the_shape_that_the_next_node_has(side, stride, padding):
    random = np.random.default_rng(0)
    image, kernel = random.normal(size=(1, 6, 6)), random.normal(size=(2, 1, 3, 3))
    node = nir.Conv2d((6, 6), kernel, 2, "same", 1, 1, np.zeros(2))
    graph = line(image.shape, node, neurons(nir.IF, (2, side, side)))
    wanted = correlated(np.pad(image, [(0, 0), padding, padding]), kernel)[:, ::stride, ::stride]
    assert reaching(graph, image) == pytest.approx(wanted.ravel())
    assert ("with a stride of 1" in str(imported(graph).notes)) == (stride == 1)


@pytest.mark.parametrize("channels", [4, 2])
def test_groups_in_a_graph_that_nir_has_type_checked(channels):
    """nir gives the Input the kernel's 2 channels, where torch would take 4."""
    random = np.random.default_rng(0)
    image, kernel = random.normal(size=(channels, 4, 4)), random.normal(size=(2, 2, 3, 3))
    node = nir.Conv2d((4, 4), kernel, 1, 0, 1, 2, np.zeros(2))
    graph = nir.NIRGraph.from_list(node, stepped((2, 2, 2)))
    own = [kernel[k, None] if channels == 4 else kernel[k, None, k, None] for k in range(2)]
    wanted = np.ravel([*map(correlated, np.split(image, 2), own)])
    (layer,) = find_layers(read_graph(graph), image.size).spiking
    assert layer.signal.weights["input"] @ image.ravel() == pytest.approx(wanted)
    data = {"spikes": random.random((2, 5, *image.shape)) < 0.5, "labels": [0, 1]}
    result = somchip.evaluate(graph, data=data, board="ideal", calibrate=False)
    assert ("as in torch" in str(result.notes)) == (channels == 4)


def test_a_matrix_with_too_many_weights_is_refused_with_their_number():
    graph = chain(nir.Affine(np.ones((7000, 7000), np.int8), np.zeros(7000)), stepped(7000))
    with pytest.raises(SomchipError, match="49,000,000 weights.* the limit is 33,554,432"):
        ideal(graph)


def leaky(values, kept):
    return signal.lfilter([1], [1, -kept], values, axis=0)


ONES = np.ones(2)
LI = nir.LI(0.001 * ONES, 10 * ONES, 0 * ONES)
CUBA_LI = nir.CubaLI(0.0005 * ONES, 0.001 * ONES, 10 * ONES, 0 * ONES, w_in=5 * ONES)


@pytest.mark.parametrize(
    ("last", "decays", "names"),
    [
        ((), (), "'affine'"),
        ((LI,), (0.9,), "'affine' and 'li'"),
        ((CUBA_LI,), (0.8, 0.9), "'affine' and 'cubali'"),
    ],
)
def test_what_follows_the_last_spikes_is_a_read_out_on_the_host(last, decays, names):
    weights, bias = np.array([[1.0, -2, 0], [0.5, 0, 3]]), np.array([0.1, -0.2])
    graph = chain(stepped(3), nir.Affine(weights, bias), *last)
    compilation, spikes = ideal(graph), trains(3, 0.3, 40)
    assert (list(compilation.deployment.populations), compilation.output) == (["lif"], "lif")
    assert f"what follows 'lif' ({names}) is a read-out" in " ".join(compilation.approximations)
    values = spikes @ weights.T + bias
    for kept in decays:
        values = leaky(values, kept)
    for readout, wanted in ("mean", values.sum(0)), ("max", values.max(0)), ("last", values[-1]):
        scores = imported(graph, readout=readout).scores({"lif": spikes[None]})
        assert scores[0] == pytest.approx(wanted)


def test_the_output_is_the_population_that_feeds_the_output_node():
    graph = rewired(
        chain(linear(), neurons(nir.LIF, 2)), ("lif", "watcher"), watcher=neurons(nir.LIF, 2)
    )
    assert ideal(graph).summary()["output"] == "lif"
