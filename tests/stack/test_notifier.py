import os
import time

from tests.notifier.events import alert
from tests.stack.rig import publish, until

OUTAGE_S = 60 if os.environ.get("PULSEFLEET_FAULTS") == "full" else 4
ALARMS = 40
STEPS = ("raised", "escalated", "acknowledged", "reminded", "cleared")


def step(stack, sequence):
    """That step in the life of every alarm."""
    events = [
        alert(f"alarm{number}", sequence, STEPS[sequence - 1], device=f"band-{number}")
        for number in range(ALARMS)
    ]
    publish(stack, *events)


def await_queued(notifier, steps):
    until(lambda: sum(notifier.metric("pulsefleet_webhook_queued")) >= steps * ALARMS, "the outbox")


def test_every_alert_arrives_in_order_through_an_outage_and_a_kill(new_stack, receiver):
    with new_stack(**receiver.env()) as stack:
        (notifier,) = stack.start(["notifier"])
        step(stack, 1)
        receiver.wait_for(ALARMS)

        receiver.stop()
        back_s = time.monotonic() + OUTAGE_S
        step(stack, 2)
        await_queued(notifier, 1)
        # Step 2 goes into a checkpoint, step 3 is only in memory, and step 4 only in Kafka.
        time.sleep(max(3, OUTAGE_S / 2))
        step(stack, 3)
        await_queued(notifier, 2)
        notifier.kill()
        step(stack, 4)
        (notifier,) = stack.start(["notifier"])
        await_queued(notifier, 3)
        time.sleep(max(0, back_s - time.monotonic()))

        receiver.start()
        step(stack, 5)
        receiver.wait_for(ALARMS, event="cleared")

    assert all(request.verified for request in receiver.requests)
    for number in range(ALARMS):
        arrived = [data["sequence"] for data in receiver.alerts(alarm_id=f"alarm{number}")]
        assert arrived == sorted(arrived)
        assert set(arrived) == {1, 2, 3, 4, 5}
