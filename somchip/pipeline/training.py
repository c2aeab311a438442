"""The training loop: the host sends spikes, and the chip's own rule does the rest."""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from somchip.hwmodel.progress import Progress
from somchip.pipeline.alone import Alone
from somchip.pipeline.checkpoints import Checkpoints
from somchip.pipeline.log import Log
from somchip.pipeline.trial import Plan

if TYPE_CHECKING:
    from somchip.backends.emulator.packing import Pack


def train(plans: Sequence[Plan], progress: Progress, checkpoints: Checkpoints | None) -> list[Log]:
    """Train one plan, or several of one task side by side, and return their logs.

    Each ends as it would alone.
    """
    logs, schedule = [Log(plan) for plan in plans], plans[0].schedule
    if not schedule.steps:  # a network that comes trained needs no backend until it is scored
        return logs
    alone = Alone(logs[0], checkpoints) if len(logs) == 1 else None
    with closing(alone or _pack(plans)) as boards:
        if alone:
            alone.resume(progress)
        started = time.perf_counter() - logs[0].run_s
        for steps in plans[0].stretches(logs[0].step):
            progress("Training", steps.start, schedule.steps)
            if alone and steps.start in schedule.stages:
                alone.enter_stage(steps.start)
            events = [plan.schedule.events(steps) for plan in plans]
            for pieces in boards.stream(events, len(steps) * schedule.step_ticks):
                heard = list(map(Log.hear, logs, events, pieces))
                if alone:
                    alone.keep(*heard)
            if steps.stop in plans[0].marks:
                for log, states in zip(logs, boards.read_states(), strict=True):
                    log.snapshots[steps.stop] = states
            for log in logs:
                log.step, log.run_s = steps.stop, time.perf_counter() - started
            if alone:
                alone.checkpoint_if_due()
    return logs


def _pack(plans: Sequence[Plan]) -> "Pack":
    from somchip.backends.emulator.packing import Pack  # only workers need it

    return Pack(*zip(*((p.untrained, p.trial.chip, p.trial.seed) for p in plans), strict=True))
