"""What the terminal shows: results on stdout, progress on stderr."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from somchip.formats.files import figure_path
from somchip.hwmodel.errors import counted
from somchip.hwmodel.progress import Progress

if TYPE_CHECKING:
    from somchip import Compilation, Outcome, Profile, Run, Study, Tuning

_LOG_INTERVAL_S = 10


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line for each task and one every ten seconds."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield _Log()
        return
    columns = (bars.SpinnerColumn(), *bars.Progress.get_default_columns())
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        row = bar.add_task("Loading", total=None)
        yield lambda task, done, total: bar.update(
            row, description=task, completed=done, total=total
        )


class _Log:
    def __init__(self) -> None:
        self._task, self._due = "", 0.0

    def __call__(self, task: str, done: int, total: int) -> None:
        if task != self._task or time.monotonic() > self._due:
            share = f" {done / total:.0%}" if task == self._task and total else ""
            print(f"{task}...{share}", file=sys.stderr, flush=True)
            self._task, self._due = task, time.monotonic() + _LOG_INTERVAL_S


def print_json(summary: Mapping[str, Any]) -> None:
    """The whole of stdout under ``--json``."""
    print(json.dumps(summary))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Aligned columns of plain text."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())


def print_run(run: Run) -> None:
    """A trained map's quality, and where its picture is."""
    both = (run.initial_scores, run.scores)
    print(
        f"Trained '{run.spec.name}' on board '{run.deployment.board.name}' "
        f"({counted(run.deployment.chips, 'chip')}, {run.backend}), "
        f"chip {run.chip}, seed {run.seed}, {'calibrated' if run.profile else 'uncalibrated'}.\n"
    )
    print_table(
        [
            ("", "before", "after"),
            ("E_MDS (0 is perfect)", *(f"{scores.e_mds:.5f}" for scores in both)),
            ("topographic error", *(f"{scores.topographic_error:.2f}" for scores in both)),
            ("quantisation error", *(f"{scores.quantisation_error:.3f}" for scores in both)),
            ("different winners", *(f"{s.distinct_winners} of {len(s.winners)}" for s in both)),
        ]
    )
    print()
    if len(run.spec.map.shape) == 1 and not run.table:
        print("Winners:", *("-" if winner is None else winner for winner in run.winners))
    print(
        f"{counted(run.spec.training.steps, 'step')}, {counted(run.spikes, 'spike')} and "
        f"{run.simulated_s:g} s of chip time took {run.run_s:.2f} s."
    )
    _print_peak(run.peak.summary(run.deployment))
    if run.folder:
        print(f"Picture: {run.folder / 'map.png'}\nReport: {run.folder / 'report.html'}")


def _print_peak(rates: Mapping[str, float]) -> None:
    """The mapper's rate, or one chip's if that is nearer to its limit."""
    pairs = {
        place: (rates[f"peak_{key}_rate_hz"], rates[f"{key}_rate_limit_hz"])
        for place, key in (("the mapper", "event"), ("one chip", "chip_event"))
    }
    place, (peak, limit) = max(pairs.items(), key=lambda pair: pair[1][0] / (pair[1][1] or 1))
    late = " A real board would deliver those events late." if peak > limit else ""
    print(f"Peak event rate: {peak / 1e6:,.1f} MHz; {place} passes {limit / 1e6:,g} MHz.{late}")


def print_compilation(compilation: Compilation, out: Path | None) -> None:
    """What a deployment uses of each chip."""
    summary, board = compilation.summary(), compilation.deployment.board
    layout = board.layout
    print(f"Uses {summary['chips']} of {counted(board.chips, 'chip')} on board '{board.name}'.\n")
    print_table(
        [("chip", "neurons", "rows each", "inhibitory", "excitatory", "plastic", "mapper rows")]
        + [
            (
                number,
                f"{chip['neurons']} of {layout.neurons >> chip['multiplexer']}",
                1 << chip["multiplexer"],
                *(
                    f"{chip[f'{kind}_synapses']:,} of {layout.neurons * getattr(layout, kind):,}"
                    for kind in ("inhibitory", "excitatory", "plastic")
                ),
                f"{chip['mapper_entries']:,}",
            )
            for number, chip in enumerate(summary["per_chip"])
        ]
    )
    print(f"\nLargest weight error: {compilation.max_weight_error:.3%} of the strongest weight.")
    if compilation.wired:
        print("On hard wires:", ", ".join(compilation.wired))
    for name, factor in compilation.rescaled.items():
        print(f"To share a chip, '{name}' has its potentials and weights scaled by {factor:.4g}.")
    print(
        f"Wrote {out} and {figure_path(out)}" if out else "Add --out FILE to save the deployment."
    )


def print_outcome(outcome: Outcome) -> None:
    """How much each population fired."""
    print(f"Ran {outcome.simulated_s:g} s of chip time.\n")
    sizes = {name: members.size for name, members in outcome.deployment.populations.items()}
    print_table(
        [("population", "spikes", "mean rate")]
        + [
            (name, f"{spikes:,}", f"{spikes / sizes[name] / outcome.simulated_s:.1f} Hz")
            for name, spikes in outcome.spikes.items()
        ]
    )
    print()
    _print_peak(outcome.peak.summary(outcome.deployment))
    print("\n".join(f"Wrote {path}" for path in outcome.files) or "Add --out FILE to save spikes.")


def print_profile(profile: Profile, files: Sequence[object]) -> None:
    """How far off an instance is, and how much calibration wins back."""
    found = profile.summary()
    print(
        f"Measured chip {profile.chip} of board '{profile.board.name}' "
        f"({counted(profile.chips, 'chip')}) in {profile.chip_time_s:.0f} s of chip time.\n"
    )
    print_table([("mismatch", "spread"), *((k, f"{v:.1%}") for k, v in found["spreads"].items())])
    print()
    print_table(
        [("spread of response", "before", "after")]
        + [
            (name, f"{found[f'{prefix}cv_before']:.1%}", f"{found[f'{prefix}cv_after']:.1%}")
            for name, prefix in (("to volleys", ""), ("to sustained input", "sustained_"))
        ]
    )
    print(
        f"\nDead: {counted(len(found['dead_neurons']), 'neuron')} and "
        f"{counted(len(found['dead_synapses']), 'synapse')}. "
        f"Left out for dead synapses: {counted(len(found['unusable_neurons']), 'neuron')}. "
        f"Not brought in: {counted(len(found['outliers']), 'neuron')}."
    )
    print("Wrote", " and ".join(map(str, files)))


def _tally_cells(tally: Mapping[str, Any]) -> tuple[str, ...]:
    errors = (tally[f"e_mds_{name}"] for name in ("mean", "median", "worst"))
    return (
        f"{tally['yield']:.1%} ({tally['yield_low']:.1%} to {tally['yield_high']:.1%})",
        *("-" if error is None else f"{error:.5f}" for error in errors),
    )


_TALLY_HEADINGS = ("yield (95% interval)", "mean E_MDS", "median", "worst")


def print_study(study: Study) -> None:
    """The yield of each condition."""
    conditions = study.conditions
    chips = conditions[0]["count"]
    print(
        f"'{study.spec}' on board '{study.board}', {counted(chips, 'chip')} a row. "
        f"Yield is the share with E_MDS at most {study.threshold:g}.\n"
    )
    print_table(
        [(*study.swept, "calibrated", *_TALLY_HEADINGS)]
        + [
            (
                *(row[key] for key in study.swept),
                "yes" if row["calibrated"] else "no",
                *_tally_cells(row),
            )
            for row in conditions
        ]
    )
    print(f"\nWrote trials.csv, conditions.csv, study.png and report.html in {study.folder}")


def print_tuning(tuning: Tuning) -> None:
    """The new biases, and how they did on chips that the search never saw."""
    seen, unseen = tuning.tuning_chips, tuning.test_chips
    print(f"Tuned on chips {seen[0]} to {seen[-1]}.\n")
    print_table(list(tuning.changes.items()))
    print(f"\nTested on chips {unseen[0]} to {unseen[-1]}.\n")
    print_table(
        [
            ("", *_TALLY_HEADINGS),
            ("before", *_tally_cells(tuning.before)),
            ("after", *_tally_cells(tuning.after)),
        ]
    )
    print(f"\nWrote {tuning.file}")
