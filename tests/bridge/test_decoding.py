import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsefleet.bridge.decoding import RefusedError, decode_frame
from pulsefleet.messages.wire.frame_pb2 import Frame

CHANNEL = {"signal": "PRESSURE", "samples": [0, 7, 4095], "gain_mmhg": 0.05}
FRAME = {"boot_id": 1, "seq": 2, "sample_rate_hz": 62.5, "adc_bits": 12, "channels": [CHANNEL]}


def both(document):
    return [(Frame(**document).SerializeToString(), False), (json.dumps(document).encode(), True)]


@pytest.mark.parametrize(("payload", "as_json"), both(FRAME))
def test_protobuf_and_json_give_the_same_frame(payload, as_json):
    frame = decode_frame(payload, as_json)
    assert (frame.seq, frame.rate_hz, frame.adc_min, frame.adc_max) == (2, 62.5, 0, 4095)
    assert math.isnan(frame.time_s)
    assert frame.channels[0].samples.tolist() == [0, 7, 4095]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"sample_rate_hz": 24}, "sample_rate_hz is 24"),
        ({"sample_rate_hz": math.inf}, "sample_rate_hz|Infinity"),
        ({"adc_bits": 32}, "adc_bits is 32"),
        ({"time_s": 1.7e12}, "Unix time in seconds"),
        ({"battery_percent": 101}, "battery_percent is 101"),
        ({"channels": []}, "0 channels"),
        ({"channels": [CHANNEL, CHANNEL]}, "same signal"),
        ({"channels": [CHANNEL, {"signal": "PPG_RED", "samples": [1]}]}, "different numbers"),
        ({"channels": [{"samples": [1]}]}, "signal must be one of"),
        ({"channels": [CHANNEL | {"samples": []}]}, "0 samples"),
        ({"channels": [CHANNEL | {"samples": [4096]}]}, "4096 does not fit 12 unsigned bits"),
        ({"channels": [CHANNEL | {"samples": [-1]}]}, "-1 does not fit"),
        ({"adc_signed": True}, "4095 does not fit 12 signed bits"),
        ({"channels": [CHANNEL | {"gain_mmhg": 0}]}, "gain_mmhg is 0"),
    ],
)
def test_a_wrong_value_is_named(change, cause):
    for payload, as_json in both(FRAME | change):
        with pytest.raises(RefusedError, match=cause):
            decode_frame(payload, as_json)


@pytest.mark.parametrize(
    ("payload", "as_json", "reason"),
    [
        (bytes(300_000), False, "too_large"),
        (b"[" * 100_000, True, "malformed"),
        (b"\x0b" * 100_000, False, "malformed"),
        (b'{"seq": ' + b"9" * 10_000 + b"}", True, "malformed"),
        (b'{"sampleRate": 100}', True, "malformed"),
        (b"\xff\xfe{", True, "malformed"),
        (b"", False, "invalid"),
    ],
    ids=range(7),
)
def test_a_hostile_payload_gets_a_reason(payload, as_json, reason):
    with pytest.raises(RefusedError) as refusal:
        decode_frame(payload, as_json)
    assert refusal.value.reason == reason


def refused_or_sound(payload, as_json):
    try:
        frame = decode_frame(payload, as_json)
    except RefusedError as refusal:
        return bool(str(refusal).encode())
    return 25 <= frame.rate_hz <= 1000 and all(
        frame.adc_min <= c.samples.min() <= c.samples.max() <= frame.adc_max for c in frame.channels
    )


@given(st.sampled_from(both(FRAME)), st.integers(0, 150), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_bytes_are_refused_or_sound(encoded, at, cut, inserted):
    payload, as_json = encoded
    assert refused_or_sound(payload[:at] + inserted + payload[at + cut :], as_json)


_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from([*CHANNEL]), inner),
    max_leaves=6,
)


@given(st.sampled_from([*FRAME, "time_s"]), _values)
def test_any_json_value_in_any_field_is_refused_or_sound(key, value):
    assert refused_or_sound(json.dumps(FRAME | {key: value}).encode(), True)
