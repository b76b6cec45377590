"""The embedded host's durable part: the log of events, and each service's snapshot."""

import sqlite3
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from pulsefleet.messages.topics import Event, Message, Topic, decode, encode, key_of, topic_of
from pulsefleet.runtime.database import open_database
from pulsefleet.runtime.errors import UserError

FILE = "state.sqlite"
VERSION = 1
MAX_DEAD_LETTERS = 10_000
"""The newest are kept, so that a flood of bad frames cannot fill the disk."""

_SCHEMA = """
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    topic TEXT NOT NULL, key TEXT NOT NULL, stored_s REAL NOT NULL, record BLOB NOT NULL
);
CREATE INDEX events_by_topic ON events (topic, id);
CREATE TABLE snapshots (service TEXT PRIMARY KEY, position INTEGER NOT NULL, state BLOB NOT NULL)
"""


class Snapshot(NamedTuple):
    service: str
    position: int
    """The id of the last event that went into the state."""
    state: bytes


@contextmanager
def sole_use(data_dir: Path) -> Iterator[None]:
    """Two systems on one folder would overwrite each other's alarms. A crash frees the lock."""
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = sqlite3.connect(data_dir / "lock", timeout=0)
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"cannot use {data_dir} as embedded.data_dir: {error}") from error
    with closing(lock):
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise UserError(f"another pulsefleet is using {data_dir} ({error})") from error
        yield


class Store:
    def __init__(self, data_dir: Path) -> None:
        self._db = open_database(data_dir / FILE, VERSION, _SCHEMA)

    def write(self, events: Sequence[Event] = (), snapshot: Snapshot | None = None) -> list[int]:
        """Store events and the state that produced them, or neither. Returns the events' ids."""
        rows = [(topic_of(e).value, key_of(e), time.time(), encode(e)) for e in events]
        insert = "INSERT INTO events VALUES (NULL, ?, ?, ?, ?)"
        with self._db:
            if snapshot:
                self._db.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", snapshot)
            return [self._db.execute(insert, row).lastrowid or 0 for row in rows]

    def snapshot(self, service: str) -> Snapshot | None:
        row = self._db.execute("SELECT * FROM snapshots WHERE service = ?", (service,)).fetchone()
        return Snapshot(*row) if row else None

    def events(self, topics: Collection[Topic], after: int = 0) -> Iterator[tuple[int, Message]]:
        rows = self._db.execute(
            "SELECT id, topic, record FROM events"
            f" WHERE id > ? AND topic IN ({','.join('?' * len(topics))}) ORDER BY id",
            (after, *(topic.value for topic in topics)),
        ).fetchall()
        return ((number, decode(Topic(topic), record)) for number, topic, record in rows)

    def last_id(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0])

    def forget(self, before_s: float) -> None:
        """Drop old events. The registry keeps the latest entry of each band and ward for good."""
        with self._db:
            self._db.execute(
                "DELETE FROM events WHERE stored_s < ? AND id NOT IN"
                " (SELECT max(id) FROM events WHERE topic = ? GROUP BY key)",
                (before_s, Topic.REGISTRY.value),
            )
            self._db.execute(
                "DELETE FROM events WHERE topic = ?1 AND id <="
                " (SELECT id FROM events WHERE topic = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                (Topic.DEAD_LETTERS.value, MAX_DEAD_LETTERS),
            )

    def close(self) -> None:
        self._db.close()
