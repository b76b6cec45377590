"""Signatures as the Standard Webhooks specification defines them."""

import base64
import hmac
from collections.abc import Sequence


def signed_headers(
    keys: Sequence[bytes], event_id: str, now_s: float, body: bytes
) -> dict[str, str]:
    """One signature per key, so that a receiver can change its secret without a gap."""
    timestamp = str(int(now_s))
    content = f"{event_id}.{timestamp}.".encode() + body
    digests = (base64.b64encode(hmac.digest(key, content, "sha256")).decode() for key in keys)
    return {
        "webhook-id": event_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(f"v1,{digest}" for digest in digests),
    }
