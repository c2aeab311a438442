"""Shared parts of the experiments on the thesis's maps: training, sweeps, and their plots.

A *spec* holds a map's settings. A *trial* trains it on one *instance*, a fabricated board.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from somchip.api.study import study
from somchip.experiments.setup import Chips, ExperimentSetup, Steps
from somchip.hwmodel.board import Board
from somchip.hwmodel.errors import SomchipError
from somchip.hwmodel.progress import Progress
from somchip.hwmodel.records import Floats, Record
from somchip.report.claims import Published
from somchip.report.style import ACCENT, INK, MUTED
from somchip.tasks.map.run import Run
from somchip.tasks.map.spec import Spec

#: The E_MDS up to which the thesis takes a map as formed (5.3.3). An untrained torus has 0.04.
FORMED = 0.02


class MapTrials(Record):
    """A map from `spec` is trained on each of `chips` instances, for `steps` or the spec's."""

    spec: str = "torus"
    chips: Chips = 4
    steps: Steps = None

    def resolved(self, setup: ExperimentSetup) -> Spec:
        """Return the spec with the user's settings applied."""
        spec = setup.resolve(self.spec, {}, self.steps)[0].spec
        if not isinstance(spec, Spec):
            raise SomchipError(f"this experiment needs a map's spec, and '{spec.name}' is not one.")
        return spec

    def board(self, setup: ExperimentSetup) -> Board:
        """Return the board that the maps run on."""
        return setup.resolve(self.spec, {}, self.steps)[1]

    def of_torus(self, published: Published, setup: ExperimentSetup) -> Published:
        """Return a published figure of the thesis's 10 x 10 torus, to compare this map with.

        If this map has another shape, the result is a copy without a tolerance, which nothing
        matches.
        """
        grid = self.resolved(setup).map
        return published.only_if(grid.shape == (10, 10) and grid.wrap, "it is of a 10 x 10 torus")


def train_maps(
    trials: MapTrials,
    changes: Mapping[str, object],
    seed: int,
    setup: ExperimentSetup,
    progress: Progress,
    doing: str,
    curve_points: int = 1,
) -> list[Run]:
    """Train a map on each instance with these changes to the spec, and return the runs.

    `doing` is the text for the progress bar.
    """
    task, board = setup.resolve(trials.spec, setup.varying(changes), trials.steps)
    runs = []
    for done, instance in enumerate(setup.instances(trials.chips, seed)):
        progress(doing, done, trials.chips)
        runs.append(setup.run(task, board, *instance, curve_points))
    return runs


def sweep_errors(
    trials: MapTrials,
    key: str,
    values: Sequence[object],
    seed: int,
    setup: ExperimentSetup,
    progress: Progress,
) -> Floats:
    """Return the final E_MDS for each value of a key, of the shape (values, chips).

    It is NaN where the map did not fit its chip.
    """
    setup.varying({key: None})
    found = study(
        trials.spec,
        chips=trials.chips,
        steps=trials.steps,
        sweep={key: values},
        board=setup.board,
        backend=setup.backend,
        chip=setup.chip,
        seed=seed,
        calibrate=setup.calibrate,
        settings=setup.settings,
        jobs=setup.jobs,
        progress=progress,
    )
    setup.loads.extend(trial["bus"] for trial in found.trials)
    return np.array([trial["e_mds"] for trial in found.trials], float).reshape(len(values), -1)


def check_torus(spec: Spec) -> None:
    """Refuse a spec whose input has no quadrants to count neurons in."""
    if len(spec.map.shape) != 2 or not spec.map.wrap:
        raise SomchipError(
            f"this experiment needs a map with two sides that wrap, and '{spec.name}' is not one. "
            "Use the spec 'torus', or one that extends it."
        )


def quadrant_shares(run: Run) -> Floats:
    """Return the three shares of neurons whose prototype has none, one and both values above 0.5.

    A *prototype* is the input that a neuron's weights stand for.
    """
    return np.bincount((run.prototypes > 0.5).sum(axis=1), minlength=3) / run.spec.map.size


def draw_mesh(axes: Axes, run: Run, title: str) -> None:
    """Draw each neuron at its place in the input space, joined to its neighbours on the map."""
    places = run.prototypes.reshape(*run.spec.map.shape, 2)
    for side in (0, 1):
        ends = np.stack([places, np.roll(places, 1, side)]).reshape(2, -1, 2)
        inside = (np.abs(ends[0] - ends[1]) < 0.5).all(axis=1)  # the others cross the seam
        axes.plot(*ends[:, inside].transpose(2, 0, 1), color=MUTED, linewidth=0.6)
    axes.plot(*places.reshape(-1, 2).T, ".", color=INK, markersize=3)
    axes.set(title=title, xlim=(0, 1), ylim=(0, 1), aspect="equal")
    axes.set(xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))


def draw_errors(axes: Axes, values: Sequence[float], errors: Floats) -> None:
    """Draw every instance's final E_MDS against a swept value, and their mean."""
    axes.plot(values, errors, ".", color=MUTED, markersize=4)
    axes.plot(values, errors.mean(axis=1), "o-", color=ACCENT, markersize=4, label="mean")
    axes.axhline(FORMED, color=MUTED, linestyle=":", label="a formed map")
    axes.set(ylabel="E_MDS", ylim=(0, None))
