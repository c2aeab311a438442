"""What an experiment on the chip runs on, and the sources that several of them share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from somchip.api.sweeps import chip_range
from somchip.formats.catalog import BoardLike, Settings
from somchip.formats.files import PathLike
from somchip.hwmodel.draws import check_seed
from somchip.hwmodel.errors import SomchipError
from somchip.som.spec import MAX_STEPS
from somchip.tables.sheet import Column

THESIS = (
    "T. Rumbell, Self Organisation and Hierarchical Concept Representation in Networks of "
    "Spiking Neurons, PhD thesis, Plymouth University, 2013"
)

#: How many instances an experiment is repeated on.
Chips = Annotated[int, Field(ge=1, le=10_000)]
#: Training steps, where None means the spec's own number.
Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)] | None


@dataclass(frozen=True)
class Setup:
    """The options of `reproduce` that concern the chip. `settings` are for the spec or board."""

    board: BoardLike | None = None
    backend: str = "emulator"
    chip: int = 0
    calibrate: bool = True
    settings: Settings = field(default_factory=dict)
    data: PathLike | None = None
    label: Column | None = None
    ignore: Sequence[Column] = ()
    jobs: int | None = None

    def instances(self, count: int, seed: int) -> list[tuple[int, int]]:
        """Chip numbers with their seeds, which are ``seed + chip`` as in a study."""
        chips = chip_range("--chips", self.chip, count)
        check_seed("seed plus chip", seed + chips.stop)
        return [(chip, seed + chip) for chip in chips]

    def varying(self, changes: Mapping[str, object]) -> dict[str, object]:
        """The user's settings and the experiment's own, which must not meet."""
        for key in self.settings:
            if any(f"{key}.".startswith(f"{own}.") for own in changes):
                raise SomchipError(
                    f"--set {key}: this experiment sets that key itself. "
                    "Add --parameters to see what can be changed."
                )
        return {**self.settings, **changes}
