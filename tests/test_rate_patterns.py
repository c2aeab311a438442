import runpy

from builders import ROOT


def test_the_teacher_teaches(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "rate_patterns.py"))
    scores = example["main"](chips=1, rounds=(0, 10), out=tmp_path / "rate_patterns.png")
    ((untrained, trained),) = scores["stop-learning"]
    assert untrained < 0.4 < 0.5 < trained
    assert (tmp_path / "rate_patterns.png").stat().st_size
