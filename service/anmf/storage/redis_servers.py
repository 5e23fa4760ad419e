"""The way to a channel's Redis server, alone or in a cluster. A failed server fails only its own.

redis-py's cluster client is not used. It reads the cluster's layout again inside whichever call
comes next, so one server that hangs holds up the calls to all the others.
"""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, as_completed, wait
from contextlib import suppress
from threading import Condition, Event, Lock, Thread
from typing import Any, TypeVar
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import ClusterDownError, MovedError, NoPermissionError
from redis.retry import Retry

from anmf.errors import AnmfError, InvalidInputError, UnavailableError

_CONNECT_SECONDS = 1.0
_REPLY_SECONDS = 2.0
# A shard that hangs holds no more of the service's threads than this until its calls time out.
_MOST_IN_FLIGHT = 16
_STALLED_SECONDS = 0.25
# While a server is away, it and the cluster's layout are looked at this often.
_WATCH_SECONDS = 0.5
# A listing reads an older layout again, or it would miss a new shard.
_LAYOUT_SECONDS = 2.0

_Address = tuple[str, int]
T = TypeVar("T")

log = logging.getLogger("anmf")


class _MovedError(UnavailableError):
    """Another server has the slot, and this one did nothing."""


def _parse(url: str) -> tuple[list[_Address], dict[str, Any]]:
    """The servers and the options. A malformed URL is not shown, as a secret may be anywhere."""
    with suppress(TypeError, ValueError):
        parts = urlsplit(url)
        login, at, hosts = parts.netloc.rpartition("@")
        listed = [urlsplit(f"//{host}") for host in hosts.split(",")]
        addresses = [(host.hostname or "", host.port or 6379) for host in listed]
        scheme = parts.scheme.removesuffix("+cluster")
        if (
            all(host for host, _ in addresses)
            and (len(addresses) == 1 or scheme != parts.scheme)
            and "@" not in parts.path + parts.query + parts.fragment
        ):
            options: dict[str, Any] = {
                "socket_connect_timeout": _CONNECT_SECONDS,
                "socket_timeout": _REPLY_SECONDS,
                # The service's threads bound the connections. redis-py 8 would stop at 100.
                "max_connections": 2**31,
                **parse_url(parts._replace(scheme=scheme, netloc=f"{login}{at}host").geturl()),  # type: ignore[no-untyped-call]
                # A commit sent again after a lost reply would look like a lost race, and be redone.
                "retry": Retry(NoBackoff(), 0),
                "decode_responses": False,
            }
            redis.ConnectionPool(**options).make_connection()  # checks the options, without I/O
            return addresses, options
    raise InvalidInputError(
        "invalid_store",
        "the Redis URL is malformed or has an option that is not valid; expected "
        "redis://[[USER]:PASSWORD@]HOST[:PORT][/DB] or "
        "redis+cluster://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]...], "
        "with special characters in the password percent-encoded",
    )


def _describe(addresses: Iterable[_Address]) -> str:
    return "Redis at " + ", ".join(f"{host}:{port}" for host, port in addresses)


class Server:
    def __init__(self, address: _Address, options: dict[str, Any]) -> None:
        self.host, port = address
        self.description = _describe([address])
        self.is_away = False
        self._is_silent = False
        self._turns, self._in_flight, self._moved_at = Condition(), 0, 0.0
        options = options | {"host": self.host, "port": port}
        self._pool = redis.ConnectionPool(**options)
        self._client = redis.Redis(connection_pool=self._pool)

    def call(self, work: Callable[[Any], T], most_in_flight: float) -> T:
        """After a timeout this fails at once, so that requests do not each wait, until `probe`."""
        self._take_turn(most_in_flight)
        try:
            return self._call(work)
        finally:
            with self._turns:
                self._in_flight -= 1
                self._moved_at = time.monotonic()
                self._turns.notify()

    def _take_turn(self, most_in_flight: float) -> None:
        """Wait behind the calls in flight, but only for as long as they get answers."""
        with self._turns:
            while not self._is_silent:
                if self._in_flight < most_in_flight:
                    self._in_flight += 1
                    self._moved_at = time.monotonic()
                    return
                if (left := self._moved_at + _STALLED_SECONDS - time.monotonic()) <= 0:
                    break
                self._turns.wait(left)
        raise UnavailableError("store_unavailable", f"{self.description} is not answering")

    def probe(self) -> None:
        self._call(lambda client: client.ping())

    def close(self) -> None:
        self._pool.disconnect()

    def _call(self, work: Callable[[Any], T]) -> T:
        try:
            outcome = work(self._client)
        except (redis.AuthenticationError, NoPermissionError) as error:
            what = "a command" if isinstance(error, NoPermissionError) else "the password"
            raise UnavailableError(
                "store_refused", f"{self.description} refused the user name or {what}"
            ) from None
        except MovedError:
            raise _MovedError(
                "store_unavailable",
                f"{self.description} is a node of a cluster, and another node has the channel; "
                "a cluster needs a redis+cluster:// URL",
            ) from None
        except (redis.RedisError, OSError) as error:
            self._is_silent = isinstance(error, redis.TimeoutError)
            self.is_away = self._is_silent or isinstance(error, redis.ConnectionError | OSError)
            detail = f"{self.description} cannot be used: {error}"
            if isinstance(error, ClusterDownError):
                detail += "; with cluster-require-full-coverage no, its healthy shards go on"
            raise UnavailableError("store_unavailable", detail) from None
        self.is_away = self._is_silent = False
        return outcome


class Servers:
    """One server, or the primaries of a cluster. No call is sent twice unless it was refused."""

    def __init__(self, url: str) -> None:
        self._seeds, self._options = _parse(url)
        self.description = _describe(self._seeds)
        self._is_cluster = url.partition(":")[0].endswith("+cluster")
        self._known = {address: Server(address, self._options) for address in self._seeds}
        self._slots: list[Server | None] = []
        # Each primary, with a hash tag that falls in one of its slots.
        self._primaries: dict[Server, str] = {}
        self._layout_at = -math.inf
        if not self._is_cluster:
            self._adopt([(0, REDIS_CLUSTER_HASH_SLOTS - 1, self._seeds)])
        self._pool = ThreadPoolExecutor(256, "anmf-redis")
        self._lock, self._closed = Lock(), Event()
        self._watcher: Thread | None = None

    def owner(self, tag: str) -> Server | None:
        """The server of the keys with this hash tag, as far as is known."""
        return self._slots[key_slot(tag.encode())] if self._slots else None

    def away(self) -> int:
        return sum(server.is_away for server in self._primaries)

    def call(self, tag: str, work: Callable[[Any], T]) -> T:
        """Run `work` with a client of the server that has this hash tag."""
        if self._is_cluster:
            with suppress(_MovedError):
                if server := self.owner(tag):
                    return self._call(server, work)
            self._read_layout()
        if (server := self.owner(tag)) is None:
            raise UnavailableError(
                "store_unavailable", f"no node of {self.description} has the slot of {tag}"
            )
        return self._call(server, work)

    def call_all(self, work: Callable[[Any, str], T], patience: float) -> dict[Server, T]:
        """Run `work` on each primary, given a hash tag of its own. Raises only if all fail.

        Once one has answered, the others get `patience` more seconds.
        """
        if self._is_cluster and time.monotonic() - self._layout_at > _LAYOUT_SECONDS:
            self._read_layout()
        tags = self._primaries

        def on(server: Server) -> T:
            return self._call(server, lambda client: work(client, tags[server]))

        calls = self._until_one_answers(on, tags)
        wait(calls, patience)
        answered = (call for call in calls if call.done() and not call.exception())
        return {calls[call]: call.result() for call in answered}

    def close(self) -> None:
        self._closed.set()
        self._pool.shutdown(wait=False, cancel_futures=True)
        for server in self._known.values():
            server.close()

    def _call(self, server: Server, work: Callable[[Any], T]) -> T:
        try:
            # A lone server has no others to keep threads for.
            return server.call(work, _MOST_IN_FLIGHT if len(self._primaries) > 1 else math.inf)
        except UnavailableError:
            if server.is_away:
                self._start_watching()
            raise

    def _until_one_answers(
        self, work: Callable[[Server], T], servers: Iterable[Server]
    ) -> dict[Future[T], Server]:
        calls = {self._pool.submit(work, server): server for server in servers}
        if any(call.exception() is None for call in as_completed(calls)):
            return calls
        faults = [fault for call in calls if (fault := call.exception())]
        # Waiting mends no other fault, so such a one is the one to report.
        raise min(faults, key=lambda fault: getattr(fault, "code", "") == "store_unavailable")

    def _read_layout(self) -> None:
        """From whichever node answers first, of those in the URL and those learnt since."""

        def ask(server: Server) -> list[tuple[int, int, list[_Address]]]:
            # A node that does not know its own address gives none.
            return [
                (low, high, [(host.decode() if host else server.host, n) for host, n, *_ in nodes])
                for low, high, *nodes in self._call(server, _slot_ranges)
            ]

        calls = self._until_one_answers(ask, self._known.values())
        layout = next(call.result() for call in calls if call.done() and not call.exception())
        with self._lock:
            self._adopt(layout)

    def _adopt(self, layout: list[tuple[int, int, list[_Address]]]) -> None:
        """Each range of slots comes with its nodes, the primary first."""
        addresses = {*self._seeds, *(address for *_, nodes in layout for address in nodes)}
        known = {at: self._known.get(at) or Server(at, self._options) for at in addresses}
        slots: list[Server | None] = [None] * REDIS_CLUSTER_HASH_SLOTS
        tags: dict[Server, str] = {}
        for low, high, (primary, *_) in layout:
            slots[low : high + 1] = [known[primary]] * (high + 1 - low)
            if known[primary] not in tags:
                numbers = (n for n in itertools.count() if low <= key_slot(b"%d" % n) <= high)
                tags[known[primary]] = str(next(numbers))
        self._known, self._slots, self._primaries = known, slots, tags
        self._layout_at = time.monotonic()

    def _start_watching(self) -> None:
        with self._lock:
            if self._watcher is None and not self._closed.is_set():
                self._watcher = Thread(target=self._watch, name="anmf-redis-watch", daemon=True)
                self._watcher.start()

    def _watch(self) -> None:
        """Find out, apart from any request, when a server is back or another has replaced it."""
        probes: dict[Server, Future[None]] = {}
        reported: set[Server] = set()
        # These come from the pool, once it is closed.
        with suppress(RuntimeError, CancelledError):
            while not self._closed.wait(_WATCH_SECONDS):
                for server in self._known.values():
                    if server.is_away and (server not in probes or probes[server].done()):
                        probes[server] = self._pool.submit(server.probe)
                if self._is_cluster:
                    with suppress(AnmfError):
                        self._read_layout()
                    reported = self._report(reported)
                with self._lock:
                    if self._primaries and not self.away() and not reported:
                        self._watcher = None
                        return

    def _report(self, before: set[Server]) -> set[Server]:
        """Log the shards that went or came, since readiness does not show them."""
        away = {server for server in self._primaries if server.is_away}
        for server in away - before:
            log.error("A shard is away", extra={"shard": server.description})
        for server in before - away:
            log.info("A shard is back, or was replaced", extra={"shard": server.description})
        return away


def _slot_ranges(client: Any) -> Any:
    try:
        ranges = client.execute_command("CLUSTER", "SLOTS")
    except redis.ResponseError as error:
        if "cluster support disabled" not in str(error):
            raise
        raise InvalidInputError(
            "invalid_store", "this Redis is no cluster: use redis:// in place of redis+cluster://"
        ) from None
    if not ranges:
        raise redis.RedisError("its cluster has no slots yet")
    return ranges
