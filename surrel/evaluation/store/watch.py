"""The files that a model reads during one analysis, and whether they stay as they were."""

from collections.abc import Iterable
from dataclasses import dataclass

from surrel.evaluation.observation import FROZEN, Reading, Seen, Stamp, reading_of, stamp_of

# The most files that are watched. Some models open a new file in every run.
_MOST_FILES = 1000
# A file is checked after each run. If it was unchanged at this many checks, the model does not
# write it, so a later change is an edit.
_SETTLED = 2
# A file that changed once at the start was taken for one that the model writes. If it then stays
# unchanged for this many batches, that change was an edit after all.
_QUIET_BATCHES = 3


@dataclass
class _File:
    first: Reading
    last: Reading
    looks: int = 0
    changes: int = 0
    quiet_batches: int = 0


class Watch:
    """Tells the model's input files, such as a mesh, from those that it writes, such as a log.

    `named` are the files that a command may read or write.

    Attributes
    ----------
    written
        The files that the model was seen to write, or that changed as soon as it ran. They are
        no part of its identity.
    edited
        The files that someone else has changed meanwhile.
    revision
        Goes up whenever `digests` or `written` changes.
    """

    def __init__(self, named: Iterable[str]) -> None:
        self.named = sorted(set(named))
        self._files: dict[str, _File] = {}
        self._seen_written: set[str] = set()
        self.written: set[str] = set()
        self.edited: list[str] = []
        self.revision = 0
        for path in self.named:
            self._add(path, reading_of(path))

    def _add(self, path: str, reading: Reading) -> None:
        if len(self._files) < _MOST_FILES:
            self._files[path] = _File(reading, reading)
            self.revision += 1

    def _mark_written(self, path: str) -> None:
        if path not in self.written and len(self.written) < _MOST_FILES:
            self.written.add(path)
            self.revision += 1

    def digests(self) -> dict[str, list[str]]:
        return {
            path: [file.first.digest, file.first.substance]
            for path, file in sorted(self._files.items())
            if path not in self.written
        }

    def inherit(self, read: Iterable[str], written: Iterable[str]) -> None:
        """Go on from earlier runs, whose files this analysis may never come to open."""
        for path in written:
            self._mark_written(path)
        for path in read:
            if path not in self._files:
                self._add(path, reading_of(path))

    def take(self, seen: Seen | None) -> None:
        """Note what a finished run has opened."""
        read, written = seen or ({}, ())
        for path in written:
            self._seen_written.add(path)
            self._mark_written(path)
        for path, reading in read.items():
            if path not in self._files:
                self._add(path, reading)
            elif reading.stamp == FROZEN and self._files[path].first != reading:
                self._files[path] = _File(reading, reading)
                self.revision += 1
            elif path not in self.named:
                self._look(path, reading.stamp, reading)
        for path in self.named:
            self._look(path, stamp_of(path))

    def _look(self, path: str, stamp: Stamp, reading: Reading | None = None) -> None:
        file = self._files.get(path)
        if file is None or file.last.stamp == FROZEN or path in self._seen_written:
            return
        # Two quick writes may share a time stamp, so a digest counts where there is one.
        digests = {file.last.digest, reading.digest if reading else ""} - {""}
        if stamp == file.last.stamp and len(digests) < 2:
            file.looks += 1
            return
        file.last, file.changes, file.quiet_batches = reading or Reading(stamp), file.changes + 1, 0
        if path in self.written or path in self.edited:
            return
        if file.looks < _SETTLED or file.first.stamp is None:
            self._mark_written(path)
        elif (reading or reading_of(path)).digest != file.first.digest:
            self.edited.append(path)

    def end_batch(self) -> None:
        for path, file in self._files.items():
            # A file that only the workers can see has no stamp here.
            if stamp := stamp_of(path):
                self._look(path, stamp)
            file.quiet_batches += 1
            once = file.changes == 1 and file.quiet_batches == _QUIET_BATCHES and file.first.stamp
            if once and path not in (*self._seen_written, *self.edited):
                self.edited += [path] * (reading_of(path).digest != file.first.digest)
