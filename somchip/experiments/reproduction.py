"""The record of one reproduced experiment, and its folder."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from somchip.formats.folders import filling
from somchip.formats.stored import write_record
from somchip.report.findings import Findings

FORMAT = 1
FIGURE = "figure.png"
FILES = (FIGURE, "reproduction.json")


@dataclass(frozen=True, eq=False)
class Reproduction:
    """What an experiment found, and how it was run.

    Attributes:
        source: The citation of what it reproduces.
        parameters: All its parameters, as plain data.
        options: The seed, whether it ran at the quick size, and on the chip, the setup.
        findings: Its claims, its picture as a PNG, and the choices that the source left open.
        folder: Where it is stored, if it is.
    """

    name: str
    source: str
    parameters: dict[str, Any]
    options: dict[str, Any]
    findings: Findings
    folder: Path | None = None

    @property
    def holds(self) -> bool:
        """Whether every claim holds."""
        return all(claim.holds for claim in self.findings.claims)

    def summary(self) -> dict[str, Any]:
        """What ``somchip reproduce --json`` prints. What could not be measured is None."""
        figures = [
            asdict(claim)
            | {"measured": float(claim.measured) if math.isfinite(claim.measured) else None}
            | {"verdict": claim.verdict}
            for claim in self.findings.claims
        ]
        board = self.findings.board
        return {
            "name": self.name,
            "source": self.source,
            **self.options,
            **({"board": self.options.get("board") or board.name} if board else {}),
            "parameters": self.parameters,
            "figures": figures,
            "holds": self.holds,
            "choices": dict(self.findings.choices),
        }


def save_reproduction(found: Reproduction, folder: Path) -> None:
    """Write the picture and the record, or replace those in a folder."""
    with filling(folder, FILES) as scratch:
        (scratch / FIGURE).write_bytes(found.findings.picture)
        write_record(scratch / FILES[-1], "reproduction", FORMAT, found.summary())
