"""The pipeline: calibrate one instance, compile a task for it, train it there and score it.

A *trial* is one task, such as a map or a classifier, on one fabricated instance of a board. Its
*profile* is what calibration measured there, and its *plan* holds the network compiled for it.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, cast

from somchip.backends.registry import open_backend
from somchip.calibration.check import check_and_correct
from somchip.calibration.measure import profile_to_fit, working_biases
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.progress import Progress, quiet
from somchip.io.catalog import naming_a_larger_board
from somchip.pipeline import profiles
from somchip.pipeline.cache import Checkpoints
from somchip.pipeline.task import Result, Trained
from somchip.pipeline.training import train
from somchip.pipeline.trial import Plan, Trial


def run_trial(
    trial: Trial, progress: Progress = quiet, checkpoints: Checkpoints | None = None
) -> Result[Any]:
    """Run a trial, and return its task's scored result, such as a `Run` or an `Evaluation`.

    With `checkpoints`, long training is saved as it goes, and resumes from them.
    """
    return run_trials([trial], progress, checkpoints)[0]


def run_trials(
    trials: Sequence[Trial], progress: Progress = quiet, checkpoints: Checkpoints | None = None
) -> list[Result[Any]]:
    """Calibrate, compile, train and score some trials, and return their results.

    Several trials train side by side in one simulation. `Plan.room` says how many can.
    """
    plans, results = [plan_trial(trial, progress) for trial in trials], []
    progress("Starting the backend", 0, 1)
    for trial, trained in zip(trials, _trained(plans, progress, checkpoints), strict=True):
        with _noting(trial):
            results.append(trial.task.score(trained, progress))
    return results


def _trained(
    plans: Sequence[Plan], progress: Progress, checkpoints: Checkpoints | None
) -> list[Trained]:
    """Return each plan's network after any training, with its plastic states by training step."""
    if not plans[0].trains:
        return [Trained(plan.result(), {0: plan.untrained.states}, plan.open) for plan in plans]
    logs = train(plans, progress, checkpoints)
    return [Trained(log.result(), log.snapshots, log.plan.open) for log in logs]


def plan_trial(trial: Trial, progress: Progress = quiet) -> Plan:
    """Calibrate the instance, and return the task compiled for it, not yet trained or scored."""
    with _noting(trial), naming_a_larger_board():
        profile = _calibrate(trial, progress)
        # A user's profile may be of a chip that this backend only stands in for.
        if profile is None or trial.profile:
            return Plan(trial, profile)
        return _checked(Plan(trial, replace(profile, corrections=None)), progress)


def _checked(plan: Plan, progress: Progress) -> Plan:
    """Probe the compiled network on its instance, and return the plan with any corrections."""
    trial = plan.trial
    progress("Checking the compiled network", 0, 1)
    opener = partial(open_backend, backend=trial.backend, chip=trial.chip)
    profile, checked = check_and_correct(
        opener, cast(Profile, plan.profile), plan, partial(Plan, trial), lambda each: each.untrained
    )
    checked.profile = profile
    return checked


def _calibrate(trial: Trial, progress: Progress) -> Profile | None:
    """Return the profile to compile with: the user's, a measured one, or None if uncalibrated."""
    if trial.profile or not trial.calibrate:
        return trial.profile
    network = trial.task.network()
    instance = trial.board.without_warming(), trial.backend, trial.chip
    measure = (
        partial(profiles.cached, *instance, working_biases(network), progress)
        if trial.cached
        else partial(profiles.measure_profile, *instance)
    )
    return profile_to_fit(network, trial.board, trial.seed, measure)


def _noting(trial: Trial) -> AbstractContextManager[object]:
    """Return a context that collects warnings in the trial's notes, if it has any."""
    return nullcontext() if trial.notes is None else collecting_warnings(trial.notes)
