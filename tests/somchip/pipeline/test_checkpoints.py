import pytest
from commands import command

import somchip
from somchip.pipeline.training import ResumableTraining

pytestmark = pytest.mark.usefixtures("unrendered")
WORDS = ("train", "ring", "--steps", 200, "--no-calibrate", "--json")


@pytest.mark.parametrize("damaged", [False, True])
def test_an_interruption_and_the_resumption_are_both_told(tmp_path, monkeypatch, damaged):
    monkeypatch.setenv("SOMCHIP_CACHE", str(tmp_path))
    monkeypatch.setattr("somchip.pipeline.training.CHECKPOINT_S", 0)
    write = ResumableTraining.checkpoint_if_due

    def interrupting(self):
        write(self)
        if len(list(tmp_path.glob("training/*/*"))) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ResumableTraining, "checkpoint_if_due", interrupting)
        assert "repeat the command to resume" in command(*WORDS, cwd=tmp_path).stderr
    if damaged:
        next(tmp_path.glob("training/*/2.npz")).write_bytes(b"PK")
    done = command(*WORDS, cwd=tmp_path)
    assert f"Resuming at step {2 if damaged else 3} of 200" in done.stderr
    assert ("2.npz' is damaged" in done.stderr) == damaged
    assert somchip.train(steps=200, calibrate=False).digest in done.stdout


@pytest.mark.parametrize("board", ["chip128", "bistable"])
def test_unloading_a_large_table_between_stages_changes_no_bit(monkeypatch, board):
    options = {"shape": "4x4", "steps": 40, "board": board, "calibrate": False}
    usual = somchip.train("torus", **options)
    monkeypatch.setattr("somchip.pipeline.training.LARGE_TABLE", 0)
    unloaded = somchip.train("torus", **options)
    assert (unloaded.digest, unloaded.bus) == (usual.digest, usual.bus)
