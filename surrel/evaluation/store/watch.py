"""The files that a model reads, and whether they stay as they were.

Nothing here asks who changed a file. One that changes in most runs is marked as rewritten by the
model, and a later spot check must see it change too. Any other change counts as an edit.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from surrel.evaluation.observation import FROZEN, Reading, is_listing, reading_of, stamp_of
from surrel.evaluation.tasks import Finished

# These stand in place of the digest of a file that did not stay as it was.
REWRITTEN, EDITED = "rewritten", "edited"


@dataclass
class _File:
    digest: str
    last: Reading
    differs: bool = False
    # The runs in which it changed, less those in which it did not.
    changes: float = 0


class Watch:
    """Follows the files of one analysis. `named` are those that a command may read or write."""

    def __init__(self, named: Collection[str]) -> None:
        self._named = named
        self._files = {path: _File((now := reading_of(path)).digest, now) for path in named}
        self._written: set[str] = set()
        # Files that were saved during the one run that read them, such as a solver's results.
        self._once: dict[str, _File] = {}

    def digests(self) -> dict[str, str]:
        return {
            path: file.digest if not file.differs else REWRITTEN if file.changes > 0 else EDITED
            for path, file in sorted(self._files.items())
            if not (file.differs and path in self._written)
        }

    def written(self) -> list[str]:
        """The files that the model's Python code both reads and writes."""
        return sorted(path for path in self._files if path in self._written)

    def edited_since(self, files: Mapping[str, str], then: Callable[[str], Reading]) -> list[str]:
        """The files that were edited during the analysis, which began with `files` as `then`."""
        own = self.digests()
        inputs = [p for p, known in files.items() if known not in (REWRITTEN, EDITED)]
        return [path for path in own if own[path] == EDITED] + [
            path
            for path in inputs
            if then(path).stamp
            and {then(path).digest} != {(now := reading_of(path).digest), own.get(path, now)}
        ]

    def inherit(self, files: Mapping[str, str], written: Iterable[str]) -> None:
        """Go on from earlier runs, whose files this analysis may never come to open."""
        self._written.update(written)
        for path in (*written, *files):
            if path not in self._files:
                self._files[path] = _File((now := reading_of(path)).digest, now)
            file, known = self._files[path], files.get(path, REWRITTEN)
            if known == REWRITTEN:
                file.differs, file.changes = True, max(file.changes, 1)
            elif not file.differs:
                file.changes = -math.inf

    def take(self, piece: Finished) -> None:
        """Note what a finished run has done with files."""
        read, written, fresh = piece.seen or ({}, set(), set())
        self._written |= written
        for path in {*read, *self._named}:
            if path in self._once:
                self._files[path] = self._once.pop(path)
            if (file := self._files.get(path)) is None:
                first = _File(read[path].digest, read[path], changes=path in fresh)
                (self._once if path in fresh else self._files)[path] = first
                continue
            # A large log is not read again after each run.
            now = read.get(path) or (Reading(stamp_of(path)) if file.differs else reading_of(path))
            rewritten = now.digest and now.digest != file.last.digest
            if path in fresh or rewritten or now.stamp != file.last.stamp:
                file.changes += 1
            elif piece.error is None:
                file.changes -= 1
            file.last, file.differs = now, file.differs or now.digest != file.digest
        self.look_again(written | fresh)

    def look_again(self, paths: Iterable[str] | None = None) -> None:
        """Notice a change that came after a file was last opened."""
        for path in self._files if paths is None else paths:
            file = self._files.get(path)
            if file and not file.differs and file.last.stamp != FROZEN:
                # A file that only the workers can see has no digest here.
                file.differs = reading_of(path).digest not in ("", file.digest)


class FileCheck:
    """Compares what a spot check does with files with what the stored runs did. Make it before."""

    def __init__(self, files: Mapping[str, str], written: Collection[str]) -> None:
        self._files, self._written = files, written
        self._before = {path: reading_of(path) for path in files}

    def change(self, pieces: Sequence[Finished]) -> str | None:
        seen = [piece.seen for piece in pieces if piece.seen]
        read = {path: now.digest for each in seen for path, now in each.read.items()}
        saved = {path for each in seen for path in (*each.written, *each.fresh)}
        for path in sorted({*self._files, *(read.keys() - self._written)}):
            known, before = self._files.get(path), self._before.get(path, Reading(None))
            if known == REWRITTEN:
                if path not in saved and reading_of(path) == before:
                    return f"{path} changed while they were made"
            elif known is None:
                if read[path] and path not in saved and not is_listing(path):
                    return f"the model now reads {path}"
            elif (now := read.get(path, before.digest)) != known:
                return f"{path} changed" if now else f"{path} is gone"
        return None
