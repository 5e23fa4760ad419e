"""What a store does. It keeps bytes and knows nothing of radar.

A channel is a small *head*, rewritten by every commit, and numbered *records*. Each commit has a
unique *stamp* and names the stamp it builds on, so that two writers cannot both succeed.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum

from anmf.errors import UnavailableError

# Covers the stores' layouts and the encoding of heads and records.
FORMAT_VERSION = 3
LAST_RECORD = 2**53  # Redis orders records by a float
# Work on a large channel goes in pages of about this size, and other channels get in between.
PAGE_BYTES = 4 * 2**20
PAGE_RECORDS = 1000


class IdempotencyKind(StrEnum):
    """What is kept under an idempotency key. Each kind has a capacity of its own."""

    REQUEST = "keys"
    ANSWER = "answers"


@dataclass(frozen=True)
class IdempotencyRecord:
    """A value under a key that has none of this kind yet.

    It pushes out each older one of its kind that has `capacity` or more weight after it.
    """

    kind: IdempotencyKind
    key: bytes
    value: bytes
    weight: int
    capacity: int


@dataclass(frozen=True)
class Commit:
    expected: bytes | None
    """The present stamp, or None if the channel must not exist yet."""
    stamp: bytes
    head: bytes
    put: Mapping[int, bytes] = field(default_factory=dict)
    drop: Sequence[int] = ()
    idempotency: Sequence[IdempotencyRecord] = ()


@dataclass(frozen=True)
class Stored:
    stamp: bytes
    head: bytes
    records: dict[int, bytes]


class Store(ABC):
    """Every method is atomic and thread-safe, and raises `UnavailableError` if it cannot work."""

    description: str
    """Safe to log."""
    shared = False
    """Whether other processes write too, so that a cached channel may be out of date."""

    def open(self) -> None:  # noqa: B027
        """Check what is stored, once, before any other call. This can take many seconds."""

    def shards_away(self) -> int:
        """How many of the servers that hold channels failed when last called. No I/O."""
        return 0

    @abstractmethod
    def names(self) -> list[str]:
        """The channels, sorted."""

    @abstractmethod
    def stamp(self, channel: str) -> bytes | None:
        """The stamp of the channel's last commit."""

    @abstractmethod
    def read(self, channel: str, first: int = 0, last: int = LAST_RECORD) -> Stored | None:
        """The head, and the records numbered from `first` to `last`."""

    @abstractmethod
    def commit(self, channel: str, commit: Commit) -> bool:
        """Apply all of it durably, or return False if the stamp is not the expected one."""

    @abstractmethod
    def recall(self, channel: str, kind: IdempotencyKind, key: bytes) -> bytes | None:
        """The value of an idempotency record."""

    @abstractmethod
    def delete(self, channel: str) -> bool:
        """Remove everything about the channel; False if there was none."""

    @abstractmethod
    def check(self) -> None:
        """Raise if writes to every channel would fail now."""

    @abstractmethod
    def close(self) -> None:
        """Release files and connections."""


def pages(sizes: Mapping[int, int]) -> Iterator[list[int]]:
    """The numbers of records with these sizes, in pages. A large record has one to itself."""
    page: list[int] = []
    filled = 0
    for number, size in sizes.items():
        if page and (filled + size > PAGE_BYTES or len(page) == PAGE_RECORDS):
            yield page
            page, filled = [], 0
        page.append(number)
        filled += size
    if page:
        yield page


@contextmanager
def unless_away() -> Iterator[None]:
    """Give up on the block if its part of the store is away, which time may mend."""
    try:
        yield
    except UnavailableError as error:
        if error.code != "store_unavailable":
            raise


def check_format(found: int, where: str) -> None:
    if found > FORMAT_VERSION:
        raise UnavailableError(
            "store_format",
            f"{where} has state format {found}, and this release reads up to format "
            f"{FORMAT_VERSION}: run a newer anmf, or choose another store",
        )


def damaged(where: str, cause: object) -> UnavailableError:
    return UnavailableError(
        "store_damaged",
        f"{where} is damaged ({cause}) and was left as it is: restore a backup or start afresh",
    )
