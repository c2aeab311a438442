"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
import shutil

import pytest
from builders import ROOT
from following import follow
from typer.main import get_command

import somchip
from somchip.cli.app import app

pytestmark = pytest.mark.usefixtures("unrendered")
PAGES = {
    path.relative_to(ROOT).as_posix(): path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
}
#: Of an option that is given twice the last counts, so these make a tutorial's commands short.
SMALL = {
    "train": "--steps 20 --no-calibrate",
    "study": "--steps 20 --chips 1 --jobs 1",
    "tune": "--steps 20 --chips 1 --jobs 1 --generations 1 --population 4 --test-chips 1 "
    "--no-calibrate",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def shell_lines(page):
    return "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:python|yaml)")])
def test_the_examples_on_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for language, use in (("python", runpy.run_path), ("yaml", somchip.compile)):
        for code in blocks(page, language):
            if "import torch" in code:
                pytest.importorskip("torch")
            (tmp_path / "example").write_text(code, encoding="utf-8")
            use("example")


@pytest.mark.parametrize("name", ["first-map"])
def test_a_tutorial_runs(name, tmp_path):
    follow(PAGES[f"docs/tutorials/{name}.md"], tmp_path, SMALL)


def test_the_page_on_lava_shows_what_its_commands_print(tmp_path):
    follow(PAGES["docs/how-to/lava.md"], tmp_path, {})


def test_the_readme_shows_what_its_commands_print(tmp_path):
    follow(PAGES["README.md"], tmp_path, SMALL)


def test_the_tutorial_on_networks_shows_what_it_says(tmp_path):
    follow(PAGES["docs/tutorials/first-network.md"], tmp_path, SMALL)
    for name, expected in {
        "ideal": (20, 3.4, 3.4),
        "plain": (14, 2.7, 4.6),
        "fitted": (20, 3.3, 3.6),
    }.items():
        rows = (tmp_path / f"{name}.csv").read_text().splitlines()[1:]
        times = [float(row.split(",")[0]) for row in rows]
        assert (len(times), min(times), max(times)) == expected


def test_commands_in_the_manual_have_only_options_that_exist():
    lines = [line for page in PAGES for line in shell_lines(page) if line.startswith("somchip ")]
    assert len(lines) > 20
    commands = get_command(app).commands
    for line in lines:
        name, *words = shlex.split(line.split(" > ")[0], comments=True)[1:]
        if not {"--help", "--version"} & {name, *words}:
            commands[name].make_context(name, words)
    with pytest.raises(Exception, match="--no-such-option"):
        commands["train"].make_context("train", ["ring", "--no-such-option"])


def test_the_network_example_runs(tmp_path):
    deployment = somchip.compile(ROOT / "examples" / "network.yaml").deployment
    assert somchip.run(deployment, input=ROOT / "examples" / "events.csv").spikes["v"] > 0


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES.values():
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
