"""The SQLite file: its layout, checks and checkpoints, and the turns that threads take on it."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Lock, Thread

import filelock

from anmf.errors import UnavailableError
from anmf.storage.interface import FORMAT_VERSION, PAGE_BYTES, check_format, damaged

_APPLICATION_ID = int.from_bytes(b"ANMF")
_FILE_PAGE_BYTES = 4096
_CHECKPOINT_BYTES = 4 * 2**20
# The write-ahead log starts again only after a checkpoint that no commit overlapped. From this
# length on, commits wait for one.
_LONGEST_LOG_BYTES = 64 * 2**20
# What a transaction adds to the write-ahead log beside its data: pages of tables and indexes.
_OVERHEAD_BYTES = 6 * _FILE_PAGE_BYTES
# SQLite seeks each page that it gives back in the list of free ones, so a long list would take
# minutes. The space then stays in the file, for later writes.
_MOST_FREE_PAGES = 2**16

# The statements that lead to each format from the one before.
# SQLite checks its own structure but not the content, so each row ends in a checksum.
_FORMATS = {
    1: (
        "CREATE TABLE heads (channel TEXT PRIMARY KEY, stamp BLOB, head BLOB, checksum INTEGER)",
        "CREATE TABLE records (channel TEXT, number INTEGER, data BLOB, checksum INTEGER,"
        " PRIMARY KEY (channel, number))",
        # The idempotency records. `shelf` is their kind, and `total` its running weight.
        "CREATE TABLE notes (channel TEXT, shelf TEXT, key BLOB, total INTEGER, value BLOB,"
        " checksum INTEGER, PRIMARY KEY (channel, shelf, key))",
        "CREATE INDEX notes_by_age ON notes (channel, shelf, total)",
        "CREATE TABLE probe (filler BLOB)",
        f"PRAGMA application_id = {_APPLICATION_ID}",
    ),
    2: (
        # The records of a large commit, which count once the head has their stamp. NULL drops.
        "CREATE TABLE staged (channel TEXT, stamp BLOB, number INTEGER, data BLOB,"
        " checksum INTEGER, PRIMARY KEY (channel, number))",
        # Channels that have lost their head, and whose other rows have yet to go.
        "CREATE TABLE deleted (channel TEXT PRIMARY KEY, checksum INTEGER)",
    ),
    3: (),  # only the heads and the records have more in them
}
_BINARY = bytes, bytearray, memoryview
_SEALED_TABLES = {"heads": 1, "records": 1, "notes": 1, "staged": 2, "deleted": 2}


def _checksum(*columns: object) -> int:
    value = 0
    for column in columns:
        data = column if isinstance(column, _BINARY) else str(column).encode()
        value = zlib.crc32(data, value)
    return value


def sealed(*columns: object) -> tuple[object, ...]:
    return *columns, _checksum(*columns)


class SqliteFile:
    def __init__(self, path: Path) -> None:
        self._path = path.expanduser().resolve()
        self.description = f"state file {self._path}"
        self.format = 0
        self._resources = ExitStack()
        self._lock, self._next_in_line = Lock(), Lock()
        self._logged_bytes = 0  # since the last checkpoint ended
        self._checkpointer: Thread | None = None

    def open(self) -> None:
        with self._turn(), ExitStack() as resources, self._explained():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            resources.enter_context(self._ownership())
            self.format = self._verified_format() if self._path.exists() else 0
            connect = partial(sqlite3.connect, isolation_level=None, check_same_thread=False)
            self._db = resources.enter_context(closing(connect(self._path)))
            self._checkpoint_db = resources.enter_context(closing(connect(self._path)))
            if not self.format:
                self._db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self._db.execute("PRAGMA journal_mode = WAL")
            # A commit reaches the operating system, which outlives the process, but not the disk.
            self._db.execute("PRAGMA synchronous = NORMAL")
            # Some builds would write every row twice.
            self._db.execute("PRAGMA secure_delete = OFF")
            self._db.execute("PRAGMA wal_autocheckpoint = 0")
            # A log that keeps its length is quicker to sync.
            self._db.execute(f"PRAGMA journal_size_limit = {2 * _LONGEST_LOG_BYTES}")
            if not self.format:
                self._db.execute("BEGIN")
                self._upgrade()
                self._db.commit()
                self.format = FORMAT_VERSION
            self._resources = resources.pop_all()

    def close(self) -> None:
        with self._turn_between_checkpoints():
            self._resources.close()

    @contextmanager
    def transaction(self, *, writes: int | None = None) -> Iterator[sqlite3.Connection]:
        """One that `writes` about that many bytes of a channel marks the file with our format."""
        # Large writes go at the pace of the disk, or the log would grow without bound.
        is_large = writes is not None and writes >= _CHECKPOINT_BYTES
        with self._turn_between_checkpoints() if is_large else self._turn(), self._explained():
            try:
                changes = self._db.total_changes
                self._db.execute("BEGIN")
                if writes is not None:
                    self._upgrade()
                yield self._db
                self._db.commit()
            except BaseException:
                with suppress(sqlite3.Error):
                    self._db.rollback()
                    if self._checkpointer is None:
                        self._empty_log()  # it may be what filled the disk
                raise
            if writes is not None:
                self.format = FORMAT_VERSION
                if self._db.total_changes > changes:
                    self._count_logged(writes + _OVERHEAD_BYTES)

    def shrink(self) -> None:
        """Give free space back to the file system, a little at a time."""
        step = max(PAGE_BYTES // _FILE_PAGE_BYTES // 4, 1)
        free = _MOST_FREE_PAGES + 1
        with self._explained():
            while True:
                with self._turn_between_checkpoints():
                    before, (free,) = free, self._db.execute("PRAGMA freelist_count").fetchone()
                    if not 0 < free < before:
                        return
                    self._db.executescript(f"PRAGMA incremental_vacuum({step})")
                    self._count_logged(min(step, free) * _FILE_PAGE_BYTES)

    def empty_log(self) -> None:
        with self._turn_between_checkpoints(), self._explained():
            self._empty_log()

    def _empty_log(self) -> None:
        self._logged_bytes = 0
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _upgrade(self) -> None:
        for version in range(self.format + 1, FORMAT_VERSION + 1):
            for statement in _FORMATS[version]:
                self._db.execute(statement)
            self._db.execute(f"PRAGMA user_version = {version}")

    def _count_logged(self, size: int) -> None:
        """Checkpoints start only here, after a write that came after the last one ended.

        The log then cannot start again just as one begins, which SQLite before 3.51.3 can turn
        into a damaged file (its "WAL-reset bug").
        """
        self._logged_bytes += size
        if self._logged_bytes >= _CHECKPOINT_BYTES and self._checkpointer is None:
            checkpointer = Thread(target=self._checkpoint, name="anmf-checkpoint", daemon=True)
            checkpointer.start()
            self._checkpointer = checkpointer

    def _checkpoint(self) -> None:
        """On a thread and a connection of its own, so that no frame waits for the disk."""
        log_pages = 0
        with suppress(sqlite3.Error):  # a commit will meet the fault, and report it
            log_pages = self._checkpoint_db.execute("PRAGMA wal_checkpoint").fetchall()[0][1]
        with self._turn(), suppress(sqlite3.Error):
            self._logged_bytes, self._checkpointer = 0, None
            if log_pages * _FILE_PAGE_BYTES >= _LONGEST_LOG_BYTES:
                self._db.execute("PRAGMA wal_checkpoint")

    @contextmanager
    def _turn_between_checkpoints(self) -> Iterator[None]:
        while True:
            with self._turn():
                if (running := self._checkpointer) is None:
                    yield
                    return
            running.join()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """With one lock alone, a thread that works in pages could take it again and again."""
        with self._next_in_line:
            self._lock.acquire()
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            kind = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if kind in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise damaged(self.description, error) from error
            hint = "; is the disk full?" if kind == sqlite3.SQLITE_IOERR else ""
            raise UnavailableError(
                "store_unavailable", f"{self.description} cannot be used: {error}{hint}"
            ) from error

    def _ownership(self) -> AbstractContextManager[object]:
        try:
            return filelock.FileLock(f"{self._path}.lock", thread_local=False).acquire(timeout=0)
        except filelock.Timeout:
            raise UnavailableError(
                "store_locked",
                f"{self.description} is in use by another anmf process: stop that one, choose "
                "another file, or share a Redis store between replicas",
            ) from None

    def _verified_format(self) -> int:
        """Check the whole file without writing to it. One that is still blank has format 0."""
        if self._path.stat().st_size == 1:  # SQLite would take it for an empty file
            raise damaged(self.description, "file is not a database")
        with closing(sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True)) as db:
            db.text_factory = bytes  # damaged text need not be UTF-8
            (owner,) = db.execute("PRAGMA application_id").fetchone()
            if owner == 0 and not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                return 0
            if owner != _APPLICATION_ID:
                raise UnavailableError(
                    "store_format",
                    f"{self._path} is the database of another program, not anmf state",
                )
            found: int = db.execute("PRAGMA user_version").fetchone()[0]
            check_format(found, self.description)
            if found not in _FORMATS:
                raise damaged(self.description, f"its format is {found}")
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != b"ok":
                raise damaged(self.description, verdict.decode(errors="replace"))
            for table in (name for name, since in _SEALED_TABLES.items() if since <= found):
                for *columns, checksum in db.execute(f"SELECT * FROM {table}"):
                    if _checksum(*columns) != checksum:
                        raise damaged(self.description, f"a wrong checksum in its {table}")
        return found
