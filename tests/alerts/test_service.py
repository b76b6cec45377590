"""The worker, whose ticks report on the pipeline itself."""

from pulsefleet.alerts.service import service
from pulsefleet.messages.codes import FLEET
from pulsefleet.messages.events import Alert
from pulsefleet.messages.faults import FaultReporter
from tests.alerts.ward import SHOCK, Ward, told

DEGRADED = [("monitoring_degraded", "raised"), ("monitoring_degraded", "cleared")]


class Hosted(Ward):
    """Hands a tick's commands back to the worker, as a host does."""

    def __init__(self, devices="abcdefgh", **settings):
        super().__init__(devices, **settings)
        self.worker = service(self.settings).worker(0)

    def kill(self):
        snapshot, self.worker = self.worker.snapshot(), service(self.settings).worker(0)
        self.worker.restore(snapshot)

    async def live(self, seconds, *, stalled=False):
        events = []
        for _ in range(seconds):
            batch = self.next_batch()
            events += [] if stalled else await self.worker.handle(batch)
            events += await self.tick(self.now_s)
        return events

    async def tick(self, now_s) -> list[Alert]:
        commands = await self.worker.tick(now_s)
        return [event for command in commands for event in await self.worker.handle(command)]


async def test_a_stalled_pipeline_is_one_alarm_for_the_fleet():
    ward = Hosted()
    assert await ward.live(20) + await ward.live(15, stalled=True) == []
    events = await ward.live(80, stalled=True) + await ward.live(40)
    assert told(events) == DEGRADED
    assert {(event.device, event.priority) for event in events} == {(FLEET, "high")}


async def test_a_restart_is_one_alarm_for_the_fleet():
    ward = Hosted()
    await ward.live(20)
    ward.kill()
    ward.now_s += 600
    assert told(await ward.live(60)) == DEGRADED


async def test_a_backlog_of_ours_is_one_alarm_for_the_fleet():
    ward = Hosted()
    await ward.live(20)
    wall_s, events = ward.now_s + 90, []
    while ward.now_s < wall_s:
        wall_s += 1
        for _ in range(min(4, int(wall_s - ward.now_s))):
            events += await ward.worker.handle(ward.next_batch())
        events += await ward.tick(wall_s)
    assert told(events + await ward.live(10)) == DEGRADED


async def test_a_fleet_that_falls_silent_is_one_alarm_and_then_its_stragglers_have_their_own():
    ward = Hosted()
    await ward.live(20)
    for device in ward.bands:
        ward.change(device, sending=False)
    assert told(await ward.live(90)) == DEGRADED[:1]
    ward.kill()
    assert await ward.live(5) == []
    for device in "abcdefg":
        ward.change(device, sending=True)
    events = await ward.live(40)
    assert told(events) == [DEGRADED[1], ("band_silent", "raised")]
    assert events[1].device == "h"


async def test_an_alarm_escalates_while_the_pipeline_is_down():
    ward = Hosted("a", escalate_after_s=10)
    ward.change("a", **SHOCK)
    assert told(await ward.live(33)) == [("hypotension", "raised")]
    assert told(await ward.live(12, stalled=True)) == [("hypotension", "escalated")]


async def test_faults_of_several_services_share_an_alarm_and_lapse_when_not_repeated():
    ward = Hosted("a")
    await ward.live(5)
    events = []
    for source in ("one", "two"):
        (command,) = FaultReporter(source).update(f"{source} is away", ward.now_s)
        events += await ward.worker.handle(command)
    assert [event.event for event in events] == ["raised", "updated"]
    assert events[1].summary == "Monitoring is degraded: one is away; two is away"
    assert await ward.live(44) == []
    assert told(await ward.live(1)) == DEGRADED[1:]


async def test_one_partition_gives_a_sign_of_life_twice_a_minute():
    settings, signs = Ward().settings, []
    for partition in range(2):
        worker = service(settings).worker(partition)
        commands = [c for now_s in range(1000, 1061) for c in await worker.tick(now_s)]
        signs.append([command.issued_s for command in commands if command.HasField("alive")])
    assert signs == [[1000, 1030, 1060], []]
