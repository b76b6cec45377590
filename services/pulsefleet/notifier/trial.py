"""A test alert, sent the way a real one is but straight to an endpoint and without retries."""

import time
import uuid

from pulsefleet.messages.codes import FLEET
from pulsefleet.messages.events import Alert
from pulsefleet.notifier.client import Client, DeliveryError
from pulsefleet.notifier.settings import NotifierSettings


async def send_test_alert(name: str, settings: NotifierSettings) -> str | None:
    """Raise and clear an alarm of kind `test`. Returns what went wrong, or None."""
    endpoint, alarm_id, now_s = settings.endpoints[name], uuid.uuid4().hex[:24], time.time()
    client = Client(endpoint, settings)
    try:
        for sequence, (event, state) in enumerate(
            [("raised", "active"), ("cleared", "cleared")], 1
        ):
            alert = Alert(
                id=f"{alarm_id}-{sequence}",
                alarm_id=alarm_id,
                sequence=sequence,
                device=FLEET,
                kind="test",
                category="technical",
                priority=endpoint.min_priority,
                event=event,
                state=state,
                present=state == "active",
                time_s=now_s,
                raised_s=now_s,
                cleared_s=now_s if state == "cleared" else None,
                summary="A test of this route. No patient needs attention",
            )
            await client.send(alert)
    except DeliveryError as error:
        return str(error)
    finally:
        await client.close()
    return None
