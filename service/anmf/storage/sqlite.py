"""A store in one SQLite file, for one process.

The file takes one transaction at a time, so none may be long. A large commit is staged in pages,
and a deleted channel is cleared in pages. In both, one small transaction on the head decides the
outcome; `_settle` does the rest, and does it at the next start if the process is killed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from sqlite3 import Connection
from threading import Lock
from weakref import WeakValueDictionary

from anmf.errors import UnavailableError
from anmf.storage.interface import (
    LAST_RECORD,
    PAGE_BYTES,
    PAGE_RECORDS,
    Commit,
    IdempotencyKind,
    IdempotencyRecord,
    Store,
    Stored,
    pages,
)
from anmf.storage.sqlite_file import SqliteFile, sealed

_FIRST_FORMAT_WITH_STAGING = 2
_LARGEST_PROBE = 64 * 2**20

# A record's new data, or None to drop it.
_Changes = Mapping[int, bytes | None]


class SqliteStore(Store):
    def __init__(self, path: Path) -> None:
        self._file = SqliteFile(path)
        self.description = self._file.description
        self._refused_bytes = 0  # of the last commit, if it failed
        self._unsettled: set[str] = set()
        self._channel_locks: WeakValueDictionary[str, Lock] = WeakValueDictionary()
        self._lock = Lock()  # for that map

    def open(self) -> None:
        self._file.open()
        if self._file.format < _FIRST_FORMAT_WITH_STAGING:
            return
        with self._file.transaction() as db:
            left = db.execute("SELECT channel FROM staged UNION SELECT channel FROM deleted")
            self._unsettled = {channel for (channel,) in left}
        for channel in sorted(self._unsettled):
            self._tidy(channel)

    def names(self) -> list[str]:
        with self._file.transaction() as db:
            return [row[0] for row in db.execute("SELECT channel FROM heads ORDER BY 1")]

    def stamp(self, channel: str) -> bytes | None:
        with self._file.transaction() as db:
            return _stamp(db, channel)

    def read(self, channel: str, first: int = 0, last: int = LAST_RECORD) -> Stored | None:
        """In one transaction, since the service reads its channels before it serves any."""
        with self._settled(channel), self._file.transaction() as db:
            head = db.execute(
                "SELECT stamp, head FROM heads WHERE channel = ?", (channel,)
            ).fetchone()
            records = db.execute(
                "SELECT number, data FROM records WHERE channel = ? AND number BETWEEN ? AND ?",
                (channel, first, last),
            )
            return Stored(head[0], head[1], dict(records)) if head else None

    def commit(self, channel: str, commit: Commit) -> bool:
        size = len(commit.head) + sum(map(len, commit.put.values()))
        try:
            with self._settled(channel):
                if self.stamp(channel) != commit.expected:
                    return False
                self._commit(channel, commit, size)
        except UnavailableError:
            self._refused_bytes = min(size, _LARGEST_PROBE) + 2**16
            raise
        self._refused_bytes = 0
        return True

    def recall(self, channel: str, kind: IdempotencyKind, key: bytes) -> bytes | None:
        with self._file.transaction() as db:
            row = db.execute(
                "SELECT value FROM notes JOIN heads USING (channel)"
                " WHERE channel = ? AND shelf = ? AND key = ?",
                (channel, kind.value, key),
            ).fetchone()
        return row[0] if row else None

    def delete(self, channel: str) -> bool:
        with self._channel_lock(channel):
            if self.stamp(channel) is None:
                return False
            with self._file.transaction(writes=0) as db:
                db.execute("DELETE FROM heads WHERE channel = ?", (channel,))
                db.execute("REPLACE INTO deleted VALUES (?, ?)", sealed(channel))
            self._unsettled.add(channel)
            self._tidy(channel)
        return True

    def check(self) -> None:
        """After a failed commit, try one of its size: a small one may fit a full disk."""
        with self._file.transaction() as db:
            db.execute("DELETE FROM probe")
            if self._refused_bytes:
                db.execute("INSERT INTO probe VALUES (zeroblob(?))", (self._refused_bytes,))
        self._refused_bytes = 0

    def close(self) -> None:
        self._file.close()

    def _commit(self, channel: str, commit: Commit, size: int) -> None:
        # Drop first, so that the new records reuse the freed pages.
        changes: _Changes = dict.fromkeys(commit.drop) | dict(commit.put)
        # Staging writes twice, so a frame, its sums and those they replace always go at once.
        if len(changes) <= 5 or len(paged := self._paged(channel, changes)) <= 3:
            with self._file.transaction(writes=size) as db:
                _change_records(db, channel, changes)
                _change_head(db, channel, commit)
            return
        self._unsettled.add(channel)
        try:
            for page in paged:
                rows = [sealed(channel, commit.stamp, number, changes[number]) for number in page]
                with self._file.transaction(writes=PAGE_BYTES) as db:
                    db.executemany("INSERT INTO staged VALUES (?, ?, ?, ?, ?)", rows)
            with self._file.transaction(writes=len(commit.head)) as db:
                _change_head(db, channel, commit)
        finally:
            self._tidy(channel)

    def _paged(self, channel: str, changes: _Changes) -> list[list[int]]:
        """Pages of equal work: freeing a record takes about as long as writing it."""
        sizes = {number: len(data or b"") for number, data in changes.items()}
        for page in list(pages(sizes)):
            with self._file.transaction() as db:
                for number in page:
                    old = db.execute(
                        "SELECT length(data) FROM records WHERE channel = ? AND number = ?",
                        (channel, number),
                    ).fetchone()
                    sizes[number] += old[0] if old else 0
        return list(pages(sizes))

    def _tidy(self, channel: str) -> None:
        """A failure here changes no outcome, and the channel's next call tries again."""
        with suppress(UnavailableError):
            self._settle(channel)
            self._file.empty_log()

    def _settle(self, channel: str) -> None:
        """Carry out what the head has decided."""
        while channel in self._unsettled:
            with self._file.transaction(writes=PAGE_BYTES) as db:
                is_done = not (_unstage_page(db, channel) or _clear_page(db, channel))
            if is_done:
                self._unsettled.discard(channel)
            self._file.shrink()

    @contextmanager
    def _settled(self, channel: str) -> Iterator[None]:
        with self._channel_lock(channel):
            self._settle(channel)
            yield

    def _channel_lock(self, channel: str) -> Lock:
        with self._lock:
            return self._channel_locks.setdefault(channel, Lock())


def _stamp(db: Connection, channel: str) -> bytes | None:
    row = db.execute("SELECT stamp FROM heads WHERE channel = ?", (channel,)).fetchone()
    return row[0] if row else None


def _change_records(db: Connection, channel: str, changes: _Changes) -> None:
    for number, data in changes.items():
        if data is None:
            db.execute("DELETE FROM records WHERE channel = ? AND number = ?", (channel, number))
        else:
            db.execute("REPLACE INTO records VALUES (?, ?, ?, ?)", sealed(channel, number, data))


def _change_head(db: Connection, channel: str, commit: Commit) -> None:
    db.execute("REPLACE INTO heads VALUES (?, ?, ?, ?)", sealed(channel, commit.stamp, commit.head))
    for record in commit.idempotency:
        _keep(db, channel, record)


def _keep(db: Connection, channel: str, record: IdempotencyRecord) -> None:
    owner = channel, record.kind.value
    (before,) = db.execute(
        "SELECT max(total) FROM notes WHERE channel = ? AND shelf = ?", owner
    ).fetchone()
    total = (before or 0) + record.weight
    db.execute(
        "DELETE FROM notes WHERE channel = ? AND shelf = ? AND total <= ?",
        (*owner, total - record.capacity),
    )
    db.execute(
        "REPLACE INTO notes VALUES (?, ?, ?, ?, ?, ?)",
        sealed(*owner, record.key, total, record.value),
    )


def _unstage_page(db: Connection, channel: str) -> bool:
    """Apply a page of staged records, or discard it if its commit failed. False if none is left."""
    sizes = db.execute(
        "SELECT number, ifnull(length(staged.data), 0) + ifnull(length(records.data), 0)"
        " FROM staged LEFT JOIN records USING (channel, number) WHERE channel = ? LIMIT ?",
        (channel, PAGE_RECORDS),
    )
    page, committed = next(pages(dict(sizes)), []), _stamp(db, channel)
    for number in page:
        row = "staged WHERE channel = ? AND number = ?"
        stamp, data = db.execute(f"SELECT stamp, data FROM {row}", (channel, number)).fetchone()
        db.execute(f"DELETE FROM {row}", (channel, number))
        if stamp == committed:
            _change_records(db, channel, {number: data})
    return bool(page)


def _clear_page(db: Connection, channel: str) -> bool:
    """Remove a page of a deleted channel's rows. False if none is left."""
    if not db.execute("SELECT 1 FROM deleted WHERE channel = ?", (channel,)).fetchone():
        return False
    # The newest rows tend to lie at the end of the file, which can then be cut without moving any.
    for table, column, age in (("records", "data", "number"), ("notes", "value", "shelf")):
        sizes = db.execute(
            f"SELECT rowid, length({column}) FROM {table} WHERE channel = ?"
            f" ORDER BY {age} DESC LIMIT ?",
            (channel, PAGE_RECORDS),
        )
        if page := next(pages(dict(sizes)), []):
            db.executemany(f"DELETE FROM {table} WHERE rowid = ?", [(row,) for row in page])
            return True
    db.execute("DELETE FROM deleted WHERE channel = ?", (channel,))
    return False
