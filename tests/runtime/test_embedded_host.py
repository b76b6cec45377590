import sqlite3
import time

import pytest

from pulsefleet.messages.batches import BeatBatch
from pulsefleet.messages.events import Alert, Command, DeadLetter, Registration
from pulsefleet.messages.topics import Topic
from pulsefleet.runtime.embedded import store as store_module
from pulsefleet.runtime.embedded.host import EmbeddedHost
from pulsefleet.runtime.embedded.store import Store, sole_use
from pulsefleet.runtime.errors import UserError
from pulsefleet.runtime.service import Service, Worker


class Counting(Worker):
    """Answers each message with an alert that has its number, and fails on a batch at time 13."""

    def __init__(self):
        self.count = 0

    async def handle(self, message):
        if isinstance(message, BeatBatch) and message.clock_s == 13:
            raise ZeroDivisionError
        self.count += 1
        return [Alert(device="a", sequence=self.count)]

    def snapshot(self):
        return b"%d" % self.count

    def restore(self, snapshot):
        self.count = int(snapshot)


async def started(folder):
    service = Service("counting", (Topic.BEATS, Topic.COMMANDS), lambda _: Counting())
    host = EmbeddedHost([service], Store(folder), 3600)
    await host.start()
    return host


def events(folder, topic):
    return [event for _, event in Store(folder).events([topic])]


async def test_after_a_crash_each_stored_event_is_handled_exactly_once(tmp_path):
    await (await started(tmp_path)).publish(Command(device="a"), BeatBatch(1))
    Store(tmp_path).write([Command(device="a")])  # Stored, and then the process died.
    await (await started(tmp_path)).publish(BeatBatch(2))
    assert [alert.sequence for alert in events(tmp_path, Topic.ALERTS)] == [1, 2, 3, 4]


async def test_a_batch_that_breaks_a_service_is_set_aside_and_the_next_is_handled(tmp_path):
    await (await started(tmp_path)).publish(BeatBatch(13), BeatBatch(14))
    (letter,) = events(tmp_path, Topic.DEAD_LETTERS)
    assert (letter.reason, len(events(tmp_path, Topic.ALERTS))) == ("internal", 1)
    assert "ZeroDivisionError" in letter.detail


async def test_a_subscriber_gets_the_history_then_none_then_what_is_new(tmp_path):
    host = await started(tmp_path)
    await host.publish(BeatBatch(1))
    messages = host.subscribe(history=[Topic.ALERTS])
    assert (await anext(messages)).sequence == 1
    await host.publish(BeatBatch(2))
    assert await anext(messages) is None
    assert (await anext(messages)).sequence == 2


def test_retention_drops_old_events_but_never_the_registry(tmp_path):
    store = Store(tmp_path)
    entries = [Registration(band={"device": "a", "bed": bed}) for bed in "12"]
    store.write([*entries, Alert(device="a")])
    store.forget(time.time() + 1)
    assert [event for _, event in store.events(list(Topic))] == entries[1:]


def test_a_flood_of_dead_letters_leaves_only_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_DEAD_LETTERS", 3)
    store = Store(tmp_path)
    store.write([DeadLetter(size=size) for size in range(10)])
    store.forget(0)
    assert [letter.size for letter in events(tmp_path, Topic.DEAD_LETTERS)] == [7, 8, 9]


def test_a_file_of_a_later_release_is_refused(tmp_path):
    sqlite3.connect(tmp_path / "state.sqlite").execute("PRAGMA user_version = 2")
    with pytest.raises(UserError, match="has format 2; this release reads 1"):
        Store(tmp_path)


def test_two_systems_cannot_share_a_folder(tmp_path):
    with sole_use(tmp_path), pytest.raises(UserError, match="another"), sole_use(tmp_path):
        pass
