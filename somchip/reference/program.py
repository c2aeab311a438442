"""Compile the C++ project that Brian2 writes, several times faster than its makefile does."""

import hashlib
import re
import shutil
import subprocess
from pathlib import Path

from somchip.hwmodel.errors import SomchipError

_INCLUDE = re.compile(r"^\s*#include.*$", re.MULTILINE)
_ENTRY = re.compile(r"^void (\w*_run_\w+)\(\)", re.MULTILINE)

# -ffast-math also flushes the subnormal numbers that decaying currents would linger in.
_COMMANDS = (
    "g++ -c -w -std=c++17 -I. -O2 -ftree-vectorize -ffast-math -fno-finite-math-only loop.cc",
    "g++ -c -w -std=c++17 -I. -O0 setup.cc",
    "g++ -ffast-math loop.o setup.o -o main",
)

#: The latest program, by the hash of its sources.
_latest: dict[bytes, bytes] = {}


def compile_project(folder: Path) -> None:
    """Make ``main`` in `folder`. An experiment that is run again is not compiled again."""
    files = sorted([*folder.rglob("*.cpp"), *folder.rglob("*.h")])
    key, main = hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest(), folder / "main"
    if key in _latest:
        main.write_bytes(_latest[key])
        main.chmod(0o700)
    else:
        _compile(folder)
        _latest.clear()
        _latest[key] = main.read_bytes()


def _compile(folder: Path) -> None:
    """Compile and link.

    Brian2 writes dozens of small files, and its build goes mostly in reading the same headers for
    each. Here they are joined into two: the simulation loop, and the code that runs once. Should
    a release of Brian2 write files that cannot be joined, its own makefile is used.
    """
    sources = [path.read_text() for path in sorted(folder.glob("code_objects/*.cpp"))]
    includes = dict.fromkeys(line for source in sources for line in _INCLUDE.findall(source))
    loop = [*includes, '#include "network.cpp"']
    for number, source in enumerate(sources):
        # Each file defines the same helpers, so each needs a namespace.
        loop.append(f"namespace part{number} {{\n{_INCLUDE.sub('', source)}\n}}")
        loop += [f"void {name}() {{ part{number}::{name}(); }}" for name in _ENTRY.findall(source)]
    setup = [path.name for path in sorted(folder.glob("*.cpp")) if path.stem != "network"]
    (folder / "loop.cc").write_text("\n".join(loop))
    (folder / "setup.cc").write_text("\n".join(f'#include "{name}"' for name in setup))

    for command in _COMMANDS:
        if (made := _call(command, folder)).returncode:
            break
    if made.returncode and shutil.which("make"):
        made = _call("make", folder)
    if made.returncode:
        raise SomchipError(
            "Brian2's C++ code did not compile. Check that g++ works and that the temporary "
            f"folder has room. The compiler's last words:\n{made.stderr[-600:]}"
        )


def _call(command: str, folder: Path) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command.split(), cwd=folder, capture_output=True, text=True, errors="replace"
    )
