"""Do what a page of the manual tells its reader to."""

import re
import runpy
import shlex
import subprocess

import pytest
from builders import ROOT
from commands import command

_BLOCK = re.compile(r"(.*?)```(\w*)\n(.*?)```", re.DOTALL)
_SAVED = re.compile(r"\bSave\b[^`]*\sas\s+`([\w.-]+)`")


def follow(page, folder, shortened):
    """Save the page's files, run its commands, and find the output that it shows for them.

    `shortened` has options to add to some commands. From the first such command on, output is
    not compared.
    """
    printed, whole = None, True
    for prose, language, text in _BLOCK.findall(page.read_text("utf-8")):
        if language == "text" and printed is not None and whole:
            lines = iter(printed.splitlines())
            for line in text.splitlines():
                assert line in ("...", "") or line in lines, (line, printed)
        elif named := _SAVED.findall(prose):
            (folder / named[-1]).write_text(text, encoding="utf-8")
        printed = "" if language == "sh" else None
        for line in text.replace("\\\n", " ").splitlines() if language == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            if program == "somchip":
                added = shortened.get(words[0], "").split()
                done = command(*words, *added, cwd=folder)
                assert done.returncode == 0, (line, done.stderr)
                printed, whole = printed + done.stdout, whole and not added
            elif program == "python":  # the tests of exports run such a script
                assert (folder / words[0]).is_file()
                printed = None
            elif program == "grep":
                subprocess.run([program, *words], cwd=folder, check=True)


def example(name, folder, **options):
    """What a script of the gallery returns, once it has saved its picture."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("MPLBACKEND", "agg")
        found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**options)
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return found
