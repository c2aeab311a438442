"""Exports that are fitted to labelled samples, and scored on others beside the chip."""

import json
import runpy

import nir
import numpy as np
import pytest
from builders import ROOT, deploy
from commands import command

import somchip
from somchip import SomchipError
from somchip.exporters.lava.network_script import to_steps

pytestmark = pytest.mark.filterwarnings("ignore::somchip.hwmodel.errors.SomchipWarning")
DRIVE = {"from": "u", "to": "v", "kind": "excitatory", "weight": 16, "tau": "1 ms"}
NETWORK = {
    "inputs": {"u": 3},
    "populations": {"v": {"size": 3, "tau_m": "3 ms"}},
    "projections": [DRIVE | {"connect": "one-to-one"}],
    "tail": "2 ms",
}


@pytest.fixture(scope="module")
def samples():
    """The input of a sample's class fires most, but not always, so that some answers are wrong."""
    labels, random = np.repeat(np.arange(3), 14), np.random.default_rng(0)
    chances = np.where(np.arange(3) == labels[:, None], 0.55, 0.25)
    return {"spikes": random.random((42, 10, 3)) < chances[:, None], "labels": labels}


def held_out(samples):
    return {key: values[1::2] for key, values in samples.items()}


def integrating_graph():
    ones = np.ones(3)
    return nir.NIRGraph.from_list(
        nir.Linear(4 * np.eye(3)),
        nir.LIF(tau=3e-3 * ones, r=ones, v_leak=0 * ones, v_threshold=ones),
        nir.Affine(np.eye(3) - 0.2, np.array([0, 0.02, 0.04])),
        nir.CubaLI(tau_syn=2e-3 * ones, tau_mem=4e-3 * ones, r=ones, v_leak=0 * ones),
    )


@pytest.mark.parametrize("readout", ["count", "first", "mean", "max", "last"])
def test_the_chip_scores_as_in_evaluate_and_the_exact_export_as_the_chip(
    readout, samples, tmp_path
):
    (tmp_path / "net.yaml").write_text(json.dumps(NETWORK))
    source = tmp_path / "net.yaml" if readout in ("count", "first") else integrating_graph()
    given = {"board": "ideal", "settings": {"readout": readout, "dt": "1 ms"}}
    result = somchip.export(source, to="lava-float", data=samples, out=tmp_path, **given)
    scored = somchip.evaluate(source, data=held_out(samples), calibrate=False, **given)
    assert result.samples == 21
    assert result.chip_accuracy == scored.accuracy
    assert 0.3 < scored.accuracy < 1
    assert result.accuracy == pytest.approx(scored.accuracy, abs=0.05)


def test_the_fit_sees_no_held_out_sample(samples, tmp_path):
    (path := tmp_path / "net.yaml").write_text(json.dumps(NETWORK))
    changed = samples | {"spikes": samples["spikes"].copy()}
    changed["spikes"][1::2] = np.roll(samples["spikes"][1::2], 1, axis=2)
    results, layers = [], []
    for data in (samples, changed):
        results.append(somchip.export(path, to="lava", data=data))
        layers.append(runpy.run_path(str(results[-1].files[0]))["NETWORK"]["populations"])
    assert layers[0] == layers[1]
    assert results[1].accuracy < 0.35 < 0.5 < results[0].accuracy


@pytest.mark.parametrize("to", ["lava", "lava-float"])
def test_the_script_scores_a_file_in_lava_as_the_export_said(to, samples, tmp_path, capsys):
    pytest.importorskip("lava")
    (tmp_path / "net.yaml").write_text(json.dumps(NETWORK))
    np.savez(tmp_path / "all.npz", **samples)
    np.savez(tmp_path / "half.npz", **held_out(samples))
    done = command("export", "net.yaml", "--to", to, "--data", "all.npz", "--json", cwd=tmp_path)
    summary = json.loads(done.stdout)
    assert abs(summary["accuracy"] - summary["chip_accuracy"]) < 0.15
    main = runpy.run_path(str(tmp_path / summary["files"][0]))["main"]
    main(str(tmp_path / "half.npz"))
    assert f"{summary['accuracy']:.1%} of 21 samples" in capsys.readouterr().out

    for wrong, message in (
        ({"spikes": samples["spikes"][:, :, :2]}, r"shape \(samples, steps, 3\)"),
        ({"spikes": samples["spikes"].swapaxes(0, 1)}, r"shape \(samples, steps, 3\)"),
        ({"spikes": samples["spikes"] * 0.5}, "whole numbers"),
        ({"labels": samples["labels"] + 1}, "has the label 3"),
        ({"dt": 0.002}, "steps of 2 ms, not 1 ms"),
        ({"dt": "2 ms"}, "steps of 2 ms, not 1 ms"),
    ):
        np.savez(tmp_path / "wrong.npz", **samples | wrong)
        with pytest.raises(SystemExit, match=message):
            main(str(tmp_path / "wrong.npz"))


@pytest.mark.parametrize("to", ["nir", "lava", "lava-float"])
def test_the_digit_classifier_still_classifies(to, tmp_path):
    from sklearn.datasets import load_digits

    pixels, labels = load_digits(return_X_y=True)
    spikes = np.random.default_rng(0).random((200, 50, 64)) < pixels[:200, None] / 32
    data, graph = (
        {"spikes": spikes, "labels": labels[:200]},
        ROOT / "examples" / "digits-synaptic.nir",
    )
    result = somchip.export(graph, to=to, data=data, out=tmp_path)
    assert result.chip_accuracy > 0.9
    assert result.accuracy >= result.chip_accuracy - 0.03


def test_several_spikes_in_a_step_wait_for_the_next_ticks():
    trains = to_steps(np.array([[[3], [1]]]), 2, {"step": 2, "lags": {"v": 0}}, 2)
    assert np.flatnonzero(trains).tolist() == [0, 1, 2, 3]


def test_samples_are_refused_where_they_cannot_be_scored(samples, tmp_path):
    (path := tmp_path / "net.yaml").write_text(json.dumps(NETWORK))
    one = {key: values[:1] for key, values in samples.items()}
    for source, options, message in (
        (deploy(), {}, "--data is for a network, and this is a deployment"),
        (ROOT / "tests" / "fixtures" / "format-1" / "run", {}, "this is a trained map"),
        (path, {"duration": "5 ms"}, "--data takes the place of --input and --duration"),
        (path, {"data": one}, "has 1 sample"),
        (path, {"data": samples | {"spikes": 0 * samples["spikes"]}}, "no neuron fires"),
    ):
        with pytest.raises(SomchipError, match=message):
            somchip.export(
                source, to="lava-float", out=tmp_path / "out", **{"data": samples, **options}
            )
