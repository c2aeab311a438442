"""Finished trials, one JSON line each, so that interrupted work can go on."""

import json
from dataclasses import asdict
from pathlib import Path

from somchip.hwmodel.errors import explaining
from somchip.studies.trial import Trial, TrialResult


class Journal:
    """Results by trial. With a path they are read from it, and appended as they come."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results: dict[str, TrialResult] = {}
        if path and path.exists():
            with explaining("read", path):
                lines = path.read_bytes().splitlines()
            for line in lines:
                try:
                    entry = json.loads(line)
                    self._results[entry["trial"]] = TrialResult(**entry["result"])
                except (ValueError, LookupError, TypeError):
                    continue  # cut off by a kill or a full disk; that trial runs again

    def __contains__(self, trial: Trial) -> bool:
        return trial.key in self._results

    def __getitem__(self, trial: Trial) -> TrialResult:
        return self._results[trial.key]

    def add(self, trial: Trial, result: TrialResult) -> None:
        """Note a result."""
        self._results[trial.key] = result
        if self._path:
            # The line break comes first, so that a cut-off line cannot spoil the next.
            line = "\n" + json.dumps({"trial": trial.key, "result": asdict(result)})
            with explaining("write", self._path), self._path.open("a", encoding="utf-8") as stream:
                stream.write(line)
