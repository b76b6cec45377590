import asyncio
import os
import time

from pulsefleet.runtime.kafka.bus import KafkaBus
from pulsefleet.runtime.kafka.log import open_log
from pulsefleet.runtime.settings import KafkaSettings
from tests.notifier.events import alert

OUTAGE_S = 60 if os.environ.get("PULSEFLEET_FAULTS") == "full" else 4
ALARMS = 40
STEPS = ("raised", "escalated", "acknowledged", "reminded", "cleared")


def publish(stack, sequence):
    """That step in the life of every alarm."""
    events = [
        alert(f"alarm{number}", sequence, STEPS[sequence - 1], device=f"band-{number}")
        for number in range(ALARMS)
    ]
    prefix = "PULSEFLEET_KAFKA__"
    kafka = {
        k.removeprefix(prefix).lower(): v for k, v in stack.env.items() if k.startswith(prefix)
    }

    async def send():
        async with open_log(KafkaSettings(**kafka)) as log:
            await KafkaBus(log).publish(*events)

    asyncio.run(send())


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_every_alert_arrives_in_order_through_an_outage_and_a_kill(new_stack, receiver):
    with new_stack(**receiver.env()) as stack:
        (notifier,) = stack.start(["notifier"])
        publish(stack, 1)
        receiver.wait_for(ALARMS)

        receiver.stop()
        back_s = time.monotonic() + OUTAGE_S
        publish(stack, 2)
        wait_until(lambda: sum(notifier.metric("pulsefleet_webhook_queued")) >= ALARMS)
        # Step 2 goes into a checkpoint, step 3 is only in memory, and step 4 only in Kafka.
        time.sleep(max(3, OUTAGE_S / 2))
        publish(stack, 3)
        wait_until(lambda: sum(notifier.metric("pulsefleet_webhook_queued")) >= 2 * ALARMS)
        notifier.kill()
        publish(stack, 4)
        (notifier,) = stack.start(["notifier"])
        wait_until(lambda: sum(notifier.metric("pulsefleet_webhook_queued")) >= 3 * ALARMS)
        time.sleep(max(0, back_s - time.monotonic()))

        receiver.start()
        publish(stack, 5)
        receiver.wait_for(ALARMS, event="cleared")

    assert all(request.verified for request in receiver.requests)
    for number in range(ALARMS):
        arrived = [data["sequence"] for data in receiver.alerts(alarm_id=f"alarm{number}")]
        assert arrived == sorted(arrived)
        assert set(arrived) == {1, 2, 3, 4, 5}
