import json

import h5py
import nir
import numpy as np
import pytest
from builders import cli, public_data
from hypothesis import given
from hypothesis import strategies as st
from nir_builders import chain, ideal, linear, neurons, rewired, stepped, trains
from nir_reference import on_chip, simulate

import somchip
from somchip import SomchipError, SomchipWarning

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")


def same_deployment(first, second):
    return first.biases == second.biases and all(
        np.array_equal(getattr(first.mapper, key), getattr(second.mapper, key))
        for key in ("source", "target", "probability")
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("nir") / "graph.nir"
    nir.write(path, chain(nir.Affine(np.eye(2) * 20, np.ones(2) / 2), neurons(nir.CubaLIF, 2)))
    return path


def test_the_lif_of_the_nir_paper_spikes_on_time():
    exact = np.loadtxt(public_data("nir/lif_exact.csv"), delimiter=",")
    deployment = ideal(public_data("nir/lif_norse.nir")).deployment
    ticks = np.flatnonzero(on_chip(deployment, {"input": exact[:, :1]})["1"])
    assert ticks.size == 4
    assert np.abs(ticks - np.flatnonzero(exact[:, 2])).max() <= 3


def test_a_lif_spikes_when_its_equation_says():
    """A steady input of 2 takes a membrane of 10 ms to its threshold in 10 ln 2 ms."""
    deployment = ideal(chain(linear(2, (1, 1)), neurons(nir.LIF, 1))).deployment
    ticks = np.flatnonzero(on_chip(deployment, {"input": np.ones((300, 1))})["lif"])
    # The chip's synapse and reset take a tick or two, and steady input is up to 2% too strong.
    assert np.diff(ticks, prepend=0) == pytest.approx([100 * np.log(2)] * 4, abs=3)


@pytest.mark.parametrize("stepping", ["euler", "exact"])
def test_a_recurrent_graph_with_short_time_constants_follows_either_stepping(stepping):
    random, inputs = np.random.default_rng(0), {"input": trains(12, 0.05)}
    first = nir.Affine(random.normal(0.15, 0.3, (20, 12)), random.normal(0, 0.02, 20))
    back = nir.Linear(random.normal(0, 0.05, (20, 20)))
    forward = chain(first, stepped(20, beta=0.85, alpha=0.7))
    graph = rewired(forward, ("cubalif", "back"), ("back", "cubalif"), back=back)
    chip = on_chip(ideal(graph, stepping=stepping).deployment, inputs)["cubalif"]
    wanted = simulate(graph, inputs, stepping)["cubalif"]
    assert wanted.sum() > 1000
    assert chip.sum() == pytest.approx(wanted.sum(), rel=0.05)


def test_dirac_pulses_carry_a_tonic_neurons_spikes_to_the_next():
    tonic, follower = neurons(nir.LIF, 1, v_leak=1.2), neurons(nir.LIF, 1, r=2)
    graph, quiet = chain(tonic, linear(0.006, (1, 1)), follower), {"input": trains(1, 0, 5000)}
    chip = on_chip(ideal(graph, dt="1 s").deployment, quiet)["lif_1"].sum()
    assert chip == pytest.approx(simulate(graph, quiet, pulse=1)["lif_1"].sum(), abs=1)
    assert chip > 20


@pytest.mark.parametrize(("asked", "stepping"), [(None, "euler"), ("exact", "exact")])
def test_the_braille_graph(asked, stepping):
    path, inputs = public_data("nir/braille_noDelay_bias_zero.nir"), {"input": trains(12, 0.05)}
    chip = on_chip(ideal(path, stepping=asked).deployment, inputs)["lif2"]
    wanted = simulate(nir.read(path, type_check=False), inputs, stepping)["lif2"]
    assert chip.sum() == pytest.approx(wanted.sum(), rel=0.05)
    assert chip.sum(axis=0) == pytest.approx(wanted.sum(axis=0), rel=0.15)


def test_a_spike_that_lasts_a_second_drives_the_two_neuron_chain():
    path, inputs = public_data("nir/two_lif_neurons.nir"), {"in": trains(1, 0, 10_000)}
    chip = on_chip(ideal(path, dt="1 s").deployment, inputs)["lif2"].sum()
    assert chip == pytest.approx(simulate(nir.read(path), inputs, pulse=1)["lif2"].sum(), abs=1)
    assert chip > 50


# Without a synapse in the graph, the chip's own smears each event over a few ticks.
@pytest.mark.parametrize(("kind", "error"), [(nir.CubaLIF, 0.02), (nir.LIF, 0.06), (nir.IF, 0.06)])
@pytest.mark.parametrize("seed", range(3))
def test_recurrent_graphs_whose_neurons_all_differ(kind, error, seed):
    random = np.random.default_rng(seed)
    threshold = random.uniform(0.5, 2, 8)
    own = {"v_threshold": threshold, "v_reset": threshold * random.uniform(-1, 0.2, 8) * (seed > 0)}
    if kind is not nir.IF:
        own |= {"v_leak": random.uniform(-0.5, 0.5, 8), "r": random.uniform(0.5, 2, 8)}
    first = nir.Affine(random.normal(10, 12, (8, 10)), random.normal(0.5, 0.5, 8))
    name = kind.__name__.lower()
    graph = rewired(
        chain(first, neurons(kind, 8, **own)),
        (name, "back"),
        ("back", name),
        back=nir.Linear(random.normal(0, 8, (8, 8))),
    )
    inputs = {"input": trains(10, seed=seed)}
    chip, wanted = on_chip(ideal(graph).deployment, inputs)[name], simulate(graph, inputs)[name]
    assert wanted.sum() > 200
    assert np.abs(chip.sum(axis=0) - wanted.sum(axis=0)).sum() < error * wanted.sum()


@pytest.mark.parametrize("weight", [150, 1000, 20_000])
def test_one_large_event_fires_one_spike(weight):
    inputs = {"input": np.arange(1000)[:, None] % 100 == 0}
    deployment = ideal(chain(linear(weight, (1, 1)), neurons(nir.LIF, 1))).deployment
    assert on_chip(deployment, inputs)["lif"].sum() == 10


def test_biases_become_trim_and_are_saved(tmp_path):
    graph = chain(nir.Affine(np.zeros((3, 1)), np.array([-1, 1.5, 3])), neurons(nir.CubaLIF, 3))
    somchip.compile(graph, board="ideal", out=tmp_path / "d.npz")
    deployment, quiet = somchip.load_deployment(tmp_path / "d.npz"), {"input": trains(1, 0)}
    assert list(deployment.inputs) == ["input"]
    assert deployment.trim.size == 10
    counts = on_chip(deployment, quiet)["cubalif"].sum(axis=0)
    assert counts == pytest.approx(simulate(graph, quiet)["cubalif"].sum(axis=0), abs=1)
    assert counts[0] == 0 < counts[1] < counts[2]


def test_nodes_that_differ_in_leak_and_threshold_share_a_chip():
    first, second = neurons(nir.LIF, 3, v_leak=1.2), neurons(nir.LIF, 2, v_threshold=0.5)
    graph, quiet = chain(first, linear(), second), {"input": trains(3, 0)}
    deployment = ideal(graph).deployment
    assert deployment.chips == 1
    chip, wanted = on_chip(deployment, quiet), simulate(graph, quiet)
    assert [chip[name].sum() for name in wanted] == [48, 32] == [s.sum() for s in wanted.values()]


def test_a_profile_brings_a_graph_closer():
    graph = chain(nir.Affine(np.full((20, 10), 9.0), np.full(20, 0.3)), neurons(nir.CubaLIF, 20))
    inputs = {"input": trains(10)}
    wanted = simulate(graph, inputs)["cubalif"].sum(axis=0)
    raw, fitted = (
        on_chip(somchip.compile(graph, profile=profile).deployment, inputs)["cubalif"].sum(axis=0)
        for profile in (None, somchip.calibrate())
    )
    assert np.abs(fitted - wanted).mean() < 0.5 * np.abs(raw - wanted).mean()


def test_subgraphs_and_chains_of_linear_nodes_come_to_the_same():
    layer = neurons(nir.CubaLIF, 2)
    halves = [nir.Scale(np.full(3, 2.0)), linear(10)]
    nested = chain(nir.Flatten({"input": np.array([3, 1])}, 0), *halves, chain(layer))
    deployment = ideal(nested).deployment
    assert list(deployment.populations) == ["nirgraph.cubalif"]
    assert same_deployment(deployment, ideal(chain(linear(20), layer)).deployment)


def test_files_of_older_versions(saved, tmp_path):
    (old := tmp_path / "old.nir").write_bytes(saved.read_bytes())
    with h5py.File(old, "r+") as file:
        del file["version"]
        for key in ("v_reset", "w_in", "r", "v_threshold"):
            del file[f"node/nodes/cubalif/{key}"]
        file["node/nodes/cubalif/r"] = file["node/nodes/cubalif/v_threshold"] = 1.0
    assert same_deployment(ideal(old).deployment, ideal(saved).deployment)


def test_the_time_step_comes_from_a_setting_or_the_metadata():
    usual = ideal(chain(linear(20), neurons(nir.CubaLIF, 2))).deployment
    slow = chain(linear(2), neurons(nir.CubaLIF, 2))
    assert same_deployment(ideal(slow, dt="1 ms").deployment, usual)
    slow.metadata["dt"] = 0.001
    assert same_deployment(ideal(slow).deployment, usual)
    with pytest.raises(SomchipError, match="unknown key. Did you mean 'stepping'"):
        ideal(slow, steping="euler")


def test_every_approximation_is_reported():
    layer = neurons(nir.LIF, 2, tau=[0.01, 0.0102], v_reset=[0, -1])
    graph = chain(
        nir.Linear(np.array([[20, 1e-9], [7.31, -1e4]])), layer, linear(), neurons(nir.IF, 2)
    )
    graph.nodes["linear_1"] = linear(shape=(2, 2))
    with pytest.warns(SomchipWarning) as heard:
        compilation = ideal(graph)
    (text,) = (str(warning.message) for warning in heard)
    assert text.lower() == "\n  - ".join(compilation.summary()["approximations"]).lower()
    for part in (
        "gives no time step",
        "'tau' from 10 to 10.2 ms; all get their node's mean",
        "start at 'v_reset'",
        "leaves out 1 weight",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("kind", "keys", "weight", "spikes"),
    [(nir.IF, {"r": 10_000}, 0.5, 10), (nir.LIF, {"v_leak": 1, "tau": 0.002}, 0, 0)],
)
def test_a_potential_that_lands_on_the_threshold_does_not_fire(kind, keys, weight, spikes):
    tied = chain(linear(weight, (1, 1)), neurons(kind, 1, **keys))
    inputs, name = {"input": np.arange(3000)[:, None] % 100 == 0}, kind.__name__.lower()
    assert on_chip(ideal(tied).deployment, inputs)[name].sum() == spikes
    assert simulate(tied, inputs)[name].sum() == spikes


PLAIN = chain(linear(), neurons(nir.LIF, 2))


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (chain(nir.LI(*np.ones((3, 2))), neurons(nir.LIF, 2)), r"node 'li' \(LI\) .* Only spikes"),
        (chain(nir.Delay(np.ones(2)), neurons(nir.LIF, 2)), "node 'delay' .* no delays"),
        (rewired(PLAIN, ("lif", "a"), a=linear(shape=(2, 2))), "node 'a' .* reaches no neuron"),
        (chain(linear()), "no node of neurons"),
        (chain(linear(), neurons(nir.LIF, 3)), "node 'lif' .* takes 3 values, but 'linear' gives"),
        (chain(linear(np.nan), neurons(nir.LIF, 2)), "node 'linear' .* nan in 'weight'"),
        (chain(linear(1e300), neurons(nir.LIF, 2)), "node 'lif' .* weight from 'input'"),
        (chain(neurons(nir.LIF, 2, tau=[0.01, 0.02])), "node 'lif' .* 'tau' from 10 to 20 ms"),
        (
            chain(neurons(nir.LIF, 2, tau=10, r=2)),
            "'tau' of 1e.04 ms; the board allows 0.1 to 1000",
        ),
        (chain(neurons(nir.CubaLIF, 2, tau_syn=0)), "'tau_syn' of 0 ms"),
        (chain(neurons(nir.LIF, 2, v_reset=1)), "node 'lif' .* lower 'v_reset'"),
        (chain(neurons(nir.LIF, 2, v_leak=500)), "'v_leak' of 500 times its threshold"),
        (chain(neurons(nir.LIF, 600)), "600 neurons.* --board rack"),
        (rewired(PLAIN, ("lif", "lost")), "edge names 'lost'"),
        (rewired(PLAIN, ("linear", "lif")), "given twice"),
        (rewired(PLAIN, ("lif", "input")), "node 'input' .* is fed by 'lif'"),
        (rewired(PLAIN, ("a", "a"), ("a", "lif"), a=linear(shape=(2, 2))), "node 'a' .* loop"),
        (rewired(PLAIN, **{"bias/trim": neurons(nir.LIF, 1)}), "name of the biases' input"),
        (rewired(PLAIN, **{"=A1": neurons(nir.LIF, 1)}), "'=A1' cannot be a name"),
    ],
)
def test_what_the_chip_cannot_hold_is_refused_by_name(graph, message):
    with pytest.raises(SomchipError, match=message):
        ideal(graph)


def test_files_that_are_not_graphs_of_a_known_version(saved, tmp_path):
    path = tmp_path / "bad.nir"
    for content, message in ((b"", "is empty"), (b"nodes: []", "not an HDF5 file")):
        path.write_bytes(content)
        with pytest.raises(SomchipError, match=f"bad.nir' as a NIR graph: it.* {message}"):
            ideal(path)
    for key, value, message in (
        ("version", "2.0.0", "NIR 2.0.0.* up to 1.x"),
        ("node/nodes/cubalif/type", "Izhikevich", r"node 'cubalif' \(Izhikevich\)"),
        ("node/nodes/cubalif/r", "one", "no real numbers in 'r'"),
        ("node/type", "LIF", "lone LIF"),
        ("node/edges", 3, "damaged"),
    ):
        path.write_bytes(saved.read_bytes())
        with h5py.File(path, "r+") as file:
            del file[key]
            file[key] = value
        with pytest.raises(SomchipError, match=message):
            ideal(path)
    with h5py.File(path, "r+") as file:
        file["node"].create_dataset("huge", (10**5, 10**5), "f4", chunks=True)
    with pytest.raises(SomchipError, match="over 67,108,864 numbers"):
        ideal(path)


@given(st.floats(0, 1, exclude_max=True))
def test_a_cut_off_file_is_refused(saved, share):
    whole, path = saved.read_bytes(), saved.with_name("cut.nir")
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(SomchipError, match="cut.nir"):
        ideal(path)


@given(st.data())
def test_a_file_with_one_entry_lost_or_spoiled_compiles_or_is_refused(saved, data):
    (path := saved.with_name("spoiled.nir")).write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        keys = []
        file.visit(keys.append)
        del file[key := data.draw(st.sampled_from(keys))]
        values = [None, "text", 0, -1.0, np.inf, 1e-320, 1e308, np.ones(5), np.ones((2, 2, 2)), []]
        if (value := data.draw(st.sampled_from(values))) is not None:
            file[key] = value
    try:
        deployment = ideal(path).deployment
    except SomchipError:
        return
    assert deployment.neurons.size == 2


def test_the_command_line(saved, tmp_path):
    done = cli("compile", saved, "--json", "--out", "d.npz", cwd=tmp_path)
    assert json.loads(done.stdout)["neurons"] == 2
    assert "it gives no time step" in done.stderr
    assert json.loads(done.stdout)["output"] == "cubalif"
    assert list(somchip.load_deployment(tmp_path / "d.npz").populations) == ["cubalif"]
