"""Finished trials, one JSON line each, so that interrupted work can go on."""

import json
from pathlib import Path

from somchip.hwmodel.errors import counted, explaining, warn
from somchip.studies.jobs import Job, Row


class Journal:
    """The rows of finished jobs, so that an interrupted study can resume.

    With a path, they are read from that file and appended to it as one JSON line each.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._results: dict[str, Row] = {}
        if path and path.exists():
            with explaining("read", path):
                lines = path.read_bytes().splitlines()
            damaged = 0
            for line in filter(None, lines):
                try:
                    entry = json.loads(line)
                    self._results[entry["trial"]] = {"bus": None, "note": ""} | entry["result"]
                except (ValueError, LookupError, TypeError):
                    damaged += 1  # cut off by a kill or a full disk
            if damaged:
                warn(f"'{path}' has {counted(damaged, 'damaged line')}, whose trials run again.")

    def __len__(self) -> int:
        return len(self._results)

    def __contains__(self, job: Job) -> bool:
        """Return whether the job has a complete row. If not, it runs again."""
        return self._results.get(job.key, {}).keys() >= set(job.condition.columns)

    def __getitem__(self, job: Job) -> Row:
        return self._results[job.key]

    def add(self, job: Job, result: Row) -> None:
        """Store a finished job's row."""
        self._results[job.key] = result
        if self._path:
            # The line break comes first, so that a cut-off line cannot spoil the next.
            line = "\n" + json.dumps({"trial": job.key, "result": result})
            with explaining("write", self._path):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as stream:
                    stream.write(line)
