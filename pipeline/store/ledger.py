"""The record of a pass, finished or not, from which a rerun continues."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from pipeline.store.array import FORMAT_VERSION
from pipeline.store.folder import Folder
from pipeline.store.job import BuildPass, Findings


@dataclass
class PassRecord:
    """Which tasks have measured their chunks against one basis, and what they found.

    The file is named by a digest of the space and the basis, so it is found again by any build
    that arrives at the same basis, and by no other.
    """

    folder: Folder
    name: str
    done: set[int] = field(default_factory=set)
    findings: Findings = field(default_factory=Findings)

    @classmethod
    def load(cls, folder: Folder, job: BuildPass) -> Self:
        """Return the record of `job`. One that is missing or damaged starts empty."""
        space = replace(job.space.spec, tolerance=0.5).to_toml() + job.version
        if job.chunk_rows != job.space.chunk_rows:  # The tasks are other ones then.
            space += f" in chunks of {job.chunk_rows}"
        key = space.encode() + job.basis.nodes.tobytes() + job.basis.functions.tobytes()
        record = cls(folder, f"{_digest(key)}.json")
        with suppress(OSError, ValueError, LookupError, TypeError):
            content = folder.read(record.name) or b""
            entry = json.loads(content)
            worst = tuple((float(error), int(row)) for error, row in entry["worst"])
            found = cls(folder, record.name, set(entry["done"]), Findings(worst))
            if found._content() == content:
                return found
        return record

    def save(self) -> None:
        """Write the record."""
        with self.folder.refusing("write to"):
            self.folder.write(self.name, self._content())

    def _content(self) -> bytes:
        entry = {
            "format_version": FORMAT_VERSION,
            "done": sorted(self.done),
            "worst": self.findings.worst,
        }
        checksum = _digest((self.name + json.dumps(entry)).encode())
        return json.dumps(entry | {"checksum": checksum}).encode()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
