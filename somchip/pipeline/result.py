"""What one trial gave, and the folder that keeps it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic

from somchip.formats.deployment_file import save_deployment
from somchip.formats.document import to_yaml
from somchip.formats.folders import filling
from somchip.formats.profile_file import save_profile
from somchip.formats.stored import write_record
from somchip.hwmodel.deployment import Deployment
from somchip.hwmodel.profile import Profile
from somchip.hwmodel.records import Int32s
from somchip.hwmodel.traffic import Bus
from somchip.pipeline.spec import S

FORMAT = 1
SETUP, FIGURE = ("spec.yaml", "board.yaml", "profile.npz"), "map.png"


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Generic[S]):
    """A trained network, and how it was made.

    Attributes:
        profile: The calibration that it was compiled with, if any.
        deployment: What the board held at the end: the last mapper table and the learned states.
        initial_states: The plastic states before training.
        spikes: How many spikes the chips sent in training.
        digest: SHA-256 of those spikes and the final states.
        simulated_s: Chip time of training.
        run_s: Wall time of training alone, without compiling or scoring.
        bus: What training asked of the event bus.
        metrics: What the task measured, by name, apart from the fields of a subclass.
        folder: Where it is stored, if it is.
    """

    #: What its folder may hold. The last is the record, which names the kind of folder.
    FILES: ClassVar[tuple[str, ...]] = (*SETUP, "deployment.npz", "result.json")

    spec: S
    backend: str
    chip: int
    seed: int
    steps: int
    profile: Profile | None
    deployment: Deployment
    initial_states: Int32s
    spikes: int
    digest: str
    simulated_s: float
    run_s: float
    bus: Bus
    metrics: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

    @property
    def to_judge(self) -> Any:
        """The object that is passed to a user's own score function."""
        return self

    def setting(self) -> dict[str, Any]:
        """Return the part of the summary that says what was trained, and where."""
        return {
            "spec": self.spec.name,
            "board": self.deployment.board.name,
            "backend": self.backend,
            "chip": self.chip,
            "seed": self.seed,
            "calibrated": self.profile is not None,
            "steps": self.steps,
            "chips": self.deployment.chips,
        }

    def summary(self) -> dict[str, Any]:
        """Return what ``somchip train --json`` prints."""
        effort = {key: getattr(self, key) for key in ("spikes", "digest", "simulated_s", "run_s")}
        return {**self.setting(), **self._scores(), **self.metrics, **effort, **self.bus.summary()}

    def command(self, start: str = "") -> str:
        """Return the command that repeats the run from inside its folder.

        `start` replaces the command's name and arguments.
        """
        start = start or f"train spec.yaml{self._data_option()}"
        instance = f"--backend {self.backend} --chip {self.chip} --seed {self.seed}"
        calibration = "--profile profile.npz" if self.profile else "--no-calibrate"
        return f"somchip {start} {instance} {calibration}"

    def save(self, folder: Path, drawn: Mapping[str, bytes]) -> None:
        """Write the result to a folder, with the pictures and pages in `drawn`, by file name."""
        with filling(folder, self.FILES) as scratch:
            self.save_setup(scratch)
            save_deployment(self.deployment, scratch / "deployment.npz")
            for name, content in drawn.items():
                (scratch / name).write_bytes(content)
            record = {"command": self.command(), **self.summary(), **self._save_more(scratch)}
            if self.bus.waits:
                record["waits"] = self.bus.waits.model_dump()
            mark = scratch / self.FILES[-1]
            write_record(mark, mark.stem, FORMAT, record)

    def save_setup(self, folder: Path) -> None:
        """Write the spec, the board and the profile that `command` names."""
        spec, board, profile = (folder / name for name in SETUP)
        spec.write_text(to_yaml(self.spec.replace(board=board.name)), encoding="utf-8")
        board.write_text(to_yaml(self.deployment.board), encoding="utf-8")
        if self.profile:
            save_profile(self.profile, profile)

    def _scores(self) -> dict[str, Any]:
        """Return a subclass's part of the summary."""
        return {}

    def _data_option(self) -> str:
        return ""

    def _save_more(self, folder: Path) -> dict[str, Any]:
        """Write a subclass's own files, and return its further keys for the record."""
        return {}
