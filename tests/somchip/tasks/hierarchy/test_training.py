import json

import numpy as np
import pytest
from builders import public_data
from commands import command
from matplotlib.image import imread

import somchip
from somchip.hwmodel.traffic import Traffic
from somchip.tasks.hierarchy.network import encode, training_patterns

SHORT = {"steps": 500, "settings": {"testing.trials": 20}}


@pytest.fixture(scope="module")
def trained():
    return somchip.train("hierarchy", chip=1, **SHORT)


def test_learning_makes_supersets_the_sum_of_their_members(trained):
    before, after = trained.initial_scores, trained.scores
    # An untrained map is nearly linear, so it scores 0.74 to 0.88 here too. The rest tell it apart.
    assert after.superset > max(0.85, before.superset + 0.02)
    assert after.other_supersets < -0.1 < before.other_supersets
    assert after.contrast > 0.85 > before.contrast
    assert after.siblings > 0 > after.cousins
    assert after.far < -0.1 < before.far
    assert trained.weights[:, 0].mean() > 0.9 > 0.3 > trained.weights[:, 7:].mean()


def test_a_pause_follows_every_step():
    settings = {"training.pause": "75 ms", "testing.trials": 2}
    paused = somchip.train("hierarchy", chip=1, steps=10, settings=settings)
    assert paused.summary()["simulated_s"] == 10 * (5 * 0.025 + 0.075)


def test_a_collapsed_hierarchy_says_so():
    with pytest.warns(somchip.SomchipWarning, match="collapsed.*higher learning.b"):
        somchip.train("hierarchy", steps=600, settings={"learning.b": 0, "testing.trials": 10})


def test_it_fits_one_chip_and_the_mapper_keeps_up(trained):
    deployment = trained.deployment
    assert [members.size for members in deployment.populations.values()] == [100, 25]
    assert deployment.chips == 1
    shown = training_patterns(trained.spec, trained.context, range(40), 0)
    onsets = trained.spec.encoder.cycle.ticks * np.arange(len(shown) + 1)
    events = encode(trained.spec.encoder, shown, onsets[:-1], deployment.inputs["u"], 0)
    with somchip.open_backend(deployment, chip=1) as device:
        recording = device.run(events, onsets[-1])
    traffic = Traffic(deployment)
    traffic.add(events, recording.spikes, recording.stop)
    assert 1e6 < traffic.bus.mapper_hz < deployment.board.mapper.event_rate.hz


def test_a_quarter_of_the_features_is_dropped_for_whole_steps(trained):
    spec, context = trained.spec, trained.context
    spec = spec.replace(encoder=spec.encoder.replace(drop=0.25))
    shown = training_patterns(spec, context, range(2000), 0).reshape(2000, 5, 15)
    assert (shown == shown[:, :1]).all()
    assert shown.sum(axis=2).mean() == pytest.approx(3, abs=0.1)  # five standard errors


def test_interrupted_training_resumes_to_the_same_result(monkeypatch, tmp_path):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))
    options = {"steps": 900, "shape": "4x4", "calibrate": False, "settings": {"testing.trials": 2}}
    whole, heard = somchip.train("hierarchy", **options), []
    monkeypatch.setattr("somchip.pipeline.training.CHECKPOINT_S", 0)

    def progress(task, done, total):
        if task == "Training":
            heard.append(done)
            if len(heard) == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        somchip.train("hierarchy", progress=progress, **options)
    assert somchip.train("hierarchy", progress=progress, **options).digest == whole.digest
    assert 0 < heard[1] <= heard[2]
    assert not list(tmp_path.glob("training/*"))


#: Four animals and four plants. All breathe, and each group shares two more features.
BEINGS = """name,breathes,moves,eats,swims,walks,flies,green,rooted,floats,flowers,woody
eel,1,1,1,1,0,0,0,0,0,0,0
otter,1,1,1,1,1,0,0,0,0,0,0
horse,1,1,1,0,1,0,0,0,0,0,0
crow,1,1,1,0,1,1,0,0,0,0,0
kelp,1,0,0,0,0,0,1,1,1,0,0
lily,1,0,0,0,0,0,1,1,1,1,0
daisy,1,0,0,0,0,0,1,1,0,1,0
apple,1,0,0,0,0,0,1,1,0,1,1
"""


@pytest.mark.parametrize("public", [False, True])
def test_animals_and_plants_get_different_parts_of_the_map(tmp_path, public):
    (own := tmp_path / "beings.csv").write_text(BEINGS)
    data = public_data("contexts/livingbeings_en.cxt") if public else own
    run = somchip.train("hierarchy", data=data, **SHORT)
    alike = np.corrcoef(run.responses.firing[-8:])
    assert min(alike[:4, :4].mean(), alike[4:, 4:].mean()) > 0.3
    assert alike[:4, 4:].mean() < 0


def test_the_command_takes_a_table_and_writes_a_folder_that_repeats_the_run(tmp_path):
    rows = ("name,fur,wings,$a_b_c$,swims", "cat,1,0,1,0", "bat,1,1,0,0", "duck,0,1,0,1")
    (tmp_path / "t.csv").write_text("\n".join(rows))
    small = ("--steps", 30, "--shape", "6x6", "--no-calibrate", "--set", "testing.trials=5")
    done = command("train", "hierarchy", "--data", "t.csv", *small, cwd=tmp_path)
    assert "3 objects, 4 features, 2 supersets" in done.stdout, done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    assert imread(folder / "map.png").std() > 0.1

    record = json.loads((folder / "hierarchy.json").read_text())
    assert record["command"].startswith("somchip train spec.yaml --data context.cxt")
    stored = {"data": folder / "context.cxt", "calibrate": False}
    again = somchip.train(folder / "spec.yaml", **stored).summary()
    assert (again["digest"], again["objects"]) == (record["digest"], ["cat", "bat", "duck"])
    assert again["spikes"] > 0
    assert {"e_mds", "e_mds_initial", "winners", "chips", "simulated_s", "run_s"} <= set(again)
    assert "is of a hierarchy" in command("export", folder, "--to", "nir", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": "5x5"}, "two even sides"),
        ({"shape": "12x12"}, "Use --board quad"),
        ({"settings": {"encoder.zeros": "[3 ms, 30 ms]"}}, "end inside the 25 ms cycle"),
        ({"settings": {"encoder.drop": 2}}, "encoder.drop"),
        ({"settings": {"training.inputs.lower_half": 0.2}}, "equally often"),
        ({"settings": {"training.change": "{at: 0.5, inputs: {}}"}}, "equally often"),
        ({"label": "name"}, "Give it too"),
        ({"data": np.eye(3)}, "from a file"),
    ],
)
def test_bad_options_are_explained(arguments, message):
    with pytest.raises(somchip.SomchipError, match=message):
        somchip.train("hierarchy", **arguments)


def test_other_commands_compile_the_spec_or_say_what_it_is_for(trained):
    assert somchip.compile("hierarchy").summary()["neurons"] == 125
    with pytest.raises(somchip.SomchipError, match="is of a hierarchy"):
        somchip.predict(trained, "iris")
