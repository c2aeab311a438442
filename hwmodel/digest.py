"""The digest by which two runs are known to be the same."""

import hashlib

from somchip.hwmodel.records import Int32s


class Digest:
    """The SHA-256 of a run's spikes and its final states."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, spikes: bytes) -> None:
        """Add the next spikes to the hash, in the form of `Events.to_bytes`."""
        self._hash.update(spikes)

    def close(self, states: Int32s) -> str:
        """Add the final plastic states to the hash, and return it as hexadecimal text."""
        self._hash.update(states.astype("<i4").tobytes())
        return self._hash.hexdigest()
