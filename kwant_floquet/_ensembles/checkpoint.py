"""The checkpoint file: an SQLite database with one row for each sample.

docs/layout.md specifies the format. Every release must read version 1.
"""

import io
import json
import sqlite3
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .notices import Notice

VERSION = 1
_APPLICATION = b"KwFl"
_SCHEMA = (
    f"PRAGMA application_id = {int.from_bytes(_APPLICATION, 'big')}",
    f"PRAGMA user_version = {VERSION}",
    "CREATE TABLE identity (kind TEXT NOT NULL, inputs TEXT NOT NULL,"
    " job TEXT NOT NULL)",
    "CREATE TABLE samples (id INTEGER PRIMARY KEY, result BLOB NOT NULL,"
    " warnings TEXT NOT NULL, crc INTEGER NOT NULL)",
)


class Identity(NamedTuple):
    """What a file's samples belong to."""

    kind: str  # "sweep" or "average"
    inputs: str  # the fingerprint of the values, or the seed
    job: str  # the fingerprint of the function, or the user's label


class Checkpoint:
    """An open checkpoint that is known to belong to the given job.

    `identify` takes the argument `overlooked` of `fingerprint`.
    """

    def __init__(self, path: Path, identify: Callable[..., Identity]) -> None:
        self.path, self._identify = path, identify
        identity = identify(None)
        self.is_labelled = not identity.job.startswith("auto-")
        self._check_header()
        with self._translate_errors():
            self._db = sqlite3.connect(path, timeout=60, isolation_level=None)
            try:
                # The default rollback journal stays: WAL fails on network disks.
                self._db.execute("PRAGMA synchronous = FULL")
                if self._is_blank():
                    self._create(identity)
                self._check_contents(identity)
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self._db.close()

    def load(self) -> Iterator[tuple[int, NDArray[Any], list[Notice]]]:
        """Yield every stored sample with its warnings."""
        query = (
            "SELECT id, CAST(result AS BLOB), CAST(warnings AS BLOB), crc"
            " FROM samples ORDER BY id"
        )
        with self._translate_errors():
            for index, blob, text, crc in self._db.execute(query):
                if crc != _checksum(index, blob, text):
                    raise self._damaged(f"sample {index} fails its checksum")
                notices = [
                    Notice(**{**entry, "categories": tuple(entry["categories"])})
                    for entry in json.loads(text)
                ]
                yield index, np.load(io.BytesIO(blob), allow_pickle=False), notices

    def save(self, index: int, result: NDArray[Any], notices: list[Notice]) -> None:
        """Store one sample, in a transaction of its own."""
        stream = io.BytesIO()
        np.save(stream, result, allow_pickle=False)
        blob = stream.getvalue()
        text = json.dumps([notice._asdict() for notice in notices])
        with self._translate_errors():
            # A second run of the same job may have stored this sample already.
            self._db.execute(
                "INSERT OR IGNORE INTO samples VALUES (?, ?, ?, ?)",
                (index, blob, text, _checksum(index, blob, text.encode())),
            )

    def _check_header(self) -> None:
        # Not through SQLite, which may write to a database as it opens it.
        try:
            with self.path.open("rb") as file:
                header = file.read(100)
        except FileNotFoundError:
            return
        if not header:
            return
        if not header.startswith(b"SQLite format 3\0") or header[68:72] != _APPLICATION:
            raise self._refusal("is not a kwant_floquet checkpoint")
        version = int.from_bytes(header[60:64], "big")
        if version != VERSION:
            raise self._refusal(
                f"has format version {version}; this release reads version {VERSION}",
                "Upgrade kwant_floquet to read it.",
            )

    def _is_blank(self) -> bool:
        return not self._db.execute("SELECT name FROM sqlite_master").fetchall()

    def _create(self, identity: Identity) -> None:
        # Under the write lock, a rival run has finished creating it or not begun.
        self._db.execute("BEGIN IMMEDIATE")
        if self._is_blank():
            if self.path.stat().st_size:
                raise self._damaged("its tables are missing")
            for statement in _SCHEMA:
                self._db.execute(statement)
            self._db.execute("INSERT INTO identity VALUES (?, ?, ?)", identity)
        self._db.execute("COMMIT")

    def _check_contents(self, identity: Identity) -> None:
        if self._db.execute("PRAGMA quick_check").fetchall() != [("ok",)]:
            raise self._damaged("it fails SQLite's integrity check")
        rows = self._db.execute("SELECT kind, inputs, job FROM identity").fetchall()
        if len(rows) != 1:
            raise self._damaged("it does not name its job")
        stored = Identity(*rows[0])
        overlooked: set[str] = set()
        first = identity if stored == identity else self._identify(overlooked)
        other = "belongs to a different job:"
        if stored.kind != identity.kind:
            raise self._refusal(f"{other} it was written by {stored.kind}()")
        if stored.inputs not in (identity.inputs, first.inputs):
            if stored.kind == "sweep":
                raise self._refusal(f"{other} it was written for other values")
            raise self._refusal(f"{other} it was written with seed={stored.inputs}")
        if stored.job not in (identity.job, first.job):
            raise self._refusal(
                f"{other} the function's code, the data it uses, the Python version "
                "or the job label has changed",
                "If the function still computes the same numbers, resume with "
                f"job={stored.job!r}; a job label replaces the function's fingerprint.",
            )
        if overlooked:
            cure = f"; if not, pass job={stored.job!r}" * (stored.job != identity.job)
            warnings.warn(
                f"checkpoint {self.path} is from a release that did not record the "
                f"{' or '.join(sorted(overlooked))} in a job. If you have changed them "
                f"since, choose another path{cure}.",
                stacklevel=5,
            )

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            # SQLITE_ERROR means that the tables are not as they were written.
            if (
                isinstance(error, sqlite3.OperationalError)
                and code != sqlite3.SQLITE_ERROR
            ):
                raise OSError(f"cannot use checkpoint {self.path}: {error}") from error
            raise self._damaged(str(error)) from error

    def _damaged(self, reason: str) -> ValueError:
        return self._refusal(f"is damaged: {reason}")

    def _refusal(self, problem: str, *cures: str) -> ValueError:
        return ValueError(
            " ".join(
                [
                    f"checkpoint {self.path} {problem}.",
                    *cures,
                    "The file is unchanged; to start afresh, choose another path.",
                ]
            )
        )


def _checksum(index: int, blob: bytes | None, text: bytes | None) -> int:
    return zlib.crc32(b"%d:%b%b" % (index, blob or b"", text or b""))
