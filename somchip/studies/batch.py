"""Trials of small maps, trained side by side in one kernel. Each ends as it would alone."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from somchip.hwmodel.digest import Digest
from somchip.hwmodel.errors import collecting_warnings
from somchip.hwmodel.records import Int32s
from somchip.mapping.refusals import TooFewChipsError
from somchip.som.course import Course, map_course
from somchip.som.network import compile_map, map_network
from somchip.som.training import assess
from somchip.studies.trial import Condition, Trial, TrialResult, run_trial

#: Eight rings of ten fill five vectors, and more are no faster.
_MOST_TRIALS = 8
#: Larger maps fill their vectors well enough alone.
_MOST_NEURONS = 24
#: A batch is lost whole when it is interrupted, so it is kept to some seconds.
_MOST_TICKS = 1 << 28


def take_batch(waiting: deque[Trial], workers: int) -> list[Trial]:
    """The next trial, with some that can run beside it, as long as no worker is left idle."""
    most = min(_room(waiting[0].condition), -(-len(waiting) // workers))
    batch = [waiting.popleft()]
    while len(batch) < most and waiting[0].condition is batch[0].condition:
        batch.append(waiting.popleft())
    return batch


def _room(condition: Condition) -> int:
    spec, training = condition.spec, condition.spec.training
    if condition.backend != "emulator" or spec.neuron.noise or spec.lateral.schedule:
        return 1
    if sum(each.size for each in map_network(spec).populations.values()) > _MOST_NEURONS:
        return 1
    ticks = training.steps * training.step_ticks(spec.encoder.cycle)
    return min(_MOST_TRIALS, _MOST_TICKS // max(ticks, 1))


def run_batch(trials: Sequence[Trial]) -> list[TrialResult]:
    """What `run_trial` gives for each trial of a batch."""
    try:
        together = _run_together(trials) if len(trials) > 1 else None
    except TooFewChipsError:
        together = None
    return together or [run_trial(trial) for trial in trials]


def _run_together(trials: Sequence[Trial]) -> list[TrialResult] | None:
    """The results, or None after a warning that cannot be traced to one trial."""
    spec, board = trials[0].condition.spec, trials[0].condition.board
    courses, early_notes = [], []
    for trial in trials:
        with collecting_warnings() as notes:
            profile = trial.profile()
            untrained = compile_map(spec, board, trial.seed, profile).deployment
        courses.append(map_course(spec, untrained, trial.seed, profile))
        early_notes.append(notes)
    with collecting_warnings() as notes:
        learned = _teach(trials, courses)
    if notes:
        return None

    results = []
    for trial, course, early, (states, digest) in zip(
        trials, courses, early_notes, learned, strict=True
    ):
        trained = replace(course.untrained, states=states)
        snapshots = {0: course.untrained.states, course.steps: states}
        with collecting_warnings() as notes:
            found = assess(spec, trained, snapshots, "emulator", trial.chip, trial.seed)
        results.append(TrialResult.of(found.scores, found.initial_scores, digest, early + notes))
    return results


def _teach(trials: Sequence[Trial], courses: Sequence[Course]) -> list[tuple[Int32s, str]]:
    """The final states and the digest of each course."""
    from somchip.backends.emulator.packing import Pack  # only workers need to load numba

    pack = Pack(
        [course.untrained for course in courses],
        chips=[trial.chip for trial in trials],
        seeds=[trial.seed for trial in trials],
    )
    digests = [Digest() for _ in trials]
    for steps in courses[0].stretches():
        events = [course.events(steps) for course in courses]
        for pieces in pack.stream(events, len(steps) * courses[0].step_ticks):
            for digest, spikes in zip(digests, pieces, strict=True):
                digest.add(spikes.to_bytes())
    learned = zip(pack.close(), digests, strict=True)
    return [(states, digest.close(states)) for states, digest in learned]
