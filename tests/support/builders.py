"""Small networks and deployments, and a way to call the command line."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import somchip

ROOT = Path(__file__).parents[2]

EXAMPLE_NETWORK = """\
inputs: {u: 10}
populations:
  v: {size: 10, tau_m: 3 ms, refractory: 9 ms}
projections:
  - {from: u, to: v, kind: plastic, connect: all, weight: 14, tau: 2.4 ms}
  - {from: v, to: v, kind: inhibitory, connect: all, weight: 15, tau: 4.5 ms}
"""


def network(*projections, inputs=1, size=1, **neuron):
    """Input u and population v. A projection runs from u to v unless it says otherwise."""
    return somchip.Network(
        inputs={"u": inputs},
        populations={"v": {"size": size, **neuron}},
        projections=[{"from": "u", "to": "v", **projection} for projection in projections],
    )


def deploy(*projections, board="ideal", settings=None, **shape):
    return somchip.compile(
        network(*projections, **shape), board=board, settings=settings
    ).deployment


def rebiased(deployment, **changes):
    """The same deployment with some bias records replaced on every chip."""
    return replace(deployment, biases=tuple(chip.replace(**changes) for chip in deployment.biases))


def pulses(deployment, ticks, index=0):
    return deployment.events("u", ticks, np.full(len(ticks), index))


def cli(*arguments, cwd, env=None):
    return subprocess.run(
        [sys.executable, "-m", "somchip", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=300,
    )


def public_data(name):
    """A file of outside data, from $SOMCHIP_DATA or from shared/data beside the checkout."""
    path = Path(os.environ.get("SOMCHIP_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the outside data file {name} is absent; set SOMCHIP_DATA to its folder")
    return path
