"""What is noted while a network trains."""

from dataclasses import replace
from typing import Any

from somchip.backends.interface import Recording
from somchip.hwmodel.digest import Digest
from somchip.hwmodel.events import Events
from somchip.hwmodel.traffic import Traffic
from somchip.hwmodel.units import TICKS_PER_S
from somchip.pipeline.result import Result
from somchip.pipeline.trial import Plan


class Log:
    """The progress of one training: its step, spikes, digest, bus traffic and plastic states by
    step.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.deployment, self.snapshots = (
            plan,
            plan.untrained,
            {0: plan.untrained.states},
        )
        self.step = self.tick = self.spikes = 0
        self.digest, self.traffic, self.run_s = Digest(), Traffic(plan.untrained), 0.0

    def hear(self, sent: Events, piece: Recording) -> bytes:
        """Add the next piece of the recording, and the input that covers it.

        Return its packed spikes.
        """
        self.traffic.add(sent.between(self.tick, piece.stop), piece.spikes, piece.stop, piece.queue)
        self.digest.add(packed := piece.spikes.to_bytes())
        self.tick, self.spikes = piece.stop, self.spikes + len(piece.spikes)
        return packed

    def result(self) -> Result[Any]:
        """Return the result of the finished training, without scores."""
        plan, trial, states = self.plan, self.plan.trial, self.snapshots[self.step]
        return Result(
            spec=trial.task.spec,
            backend=trial.backend,
            chip=int(trial.chip),
            seed=int(trial.seed),
            steps=self.step,
            profile=plan.profile,
            deployment=replace(self.deployment, states=states),
            initial_states=plan.untrained.states,
            spikes=self.spikes,
            digest=self.digest.close(states),
            simulated_s=self.tick / TICKS_PER_S,
            run_s=self.run_s,
            bus=self.traffic.bus,
        )
