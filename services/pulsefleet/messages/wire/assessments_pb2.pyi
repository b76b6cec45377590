from pulsefleet.messages.wire import columns_pb2 as _columns_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class AssessmentTable(_message.Message):
    __slots__ = ("device", "wearer", "backlog", "start_s", "duration_s", "model", "limits", "shadow", "assessed", "at_risk", "RL2_limit", "RA1_limit", "shifted", "RP2", "RP3", "RL1", "RL2", "RLA", "RA1", "RA2", "RA3", "LLA", "LLV", "LA1", "CP3", "CLA", "CA1", "CA2", "CA3")
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    WEARER_FIELD_NUMBER: _ClassVar[int]
    BACKLOG_FIELD_NUMBER: _ClassVar[int]
    START_S_FIELD_NUMBER: _ClassVar[int]
    DURATION_S_FIELD_NUMBER: _ClassVar[int]
    MODEL_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    SHADOW_FIELD_NUMBER: _ClassVar[int]
    ASSESSED_FIELD_NUMBER: _ClassVar[int]
    AT_RISK_FIELD_NUMBER: _ClassVar[int]
    RL2_LIMIT_FIELD_NUMBER: _ClassVar[int]
    RA1_LIMIT_FIELD_NUMBER: _ClassVar[int]
    SHIFTED_FIELD_NUMBER: _ClassVar[int]
    RP2_FIELD_NUMBER: _ClassVar[int]
    RP3_FIELD_NUMBER: _ClassVar[int]
    RL1_FIELD_NUMBER: _ClassVar[int]
    RL2_FIELD_NUMBER: _ClassVar[int]
    RLA_FIELD_NUMBER: _ClassVar[int]
    RA1_FIELD_NUMBER: _ClassVar[int]
    RA2_FIELD_NUMBER: _ClassVar[int]
    RA3_FIELD_NUMBER: _ClassVar[int]
    LLA_FIELD_NUMBER: _ClassVar[int]
    LLV_FIELD_NUMBER: _ClassVar[int]
    LA1_FIELD_NUMBER: _ClassVar[int]
    CP3_FIELD_NUMBER: _ClassVar[int]
    CLA_FIELD_NUMBER: _ClassVar[int]
    CA1_FIELD_NUMBER: _ClassVar[int]
    CA2_FIELD_NUMBER: _ClassVar[int]
    CA3_FIELD_NUMBER: _ClassVar[int]
    device: bytes
    wearer: bytes
    backlog: bytes
    start_s: bytes
    duration_s: bytes
    model: bytes
    limits: bytes
    shadow: bytes
    assessed: bytes
    at_risk: bytes
    RL2_limit: bytes
    RA1_limit: bytes
    shifted: bytes
    RP2: bytes
    RP3: bytes
    RL1: bytes
    RL2: bytes
    RLA: bytes
    RA1: bytes
    RA2: bytes
    RA3: bytes
    LLA: bytes
    LLV: bytes
    LA1: bytes
    CP3: bytes
    CLA: bytes
    CA1: bytes
    CA2: bytes
    CA3: bytes
    def __init__(self, device: _Optional[bytes] = ..., wearer: _Optional[bytes] = ..., backlog: _Optional[bytes] = ..., start_s: _Optional[bytes] = ..., duration_s: _Optional[bytes] = ..., model: _Optional[bytes] = ..., limits: _Optional[bytes] = ..., shadow: _Optional[bytes] = ..., assessed: _Optional[bytes] = ..., at_risk: _Optional[bytes] = ..., RL2_limit: _Optional[bytes] = ..., RA1_limit: _Optional[bytes] = ..., shifted: _Optional[bytes] = ..., RP2: _Optional[bytes] = ..., RP3: _Optional[bytes] = ..., RL1: _Optional[bytes] = ..., RL2: _Optional[bytes] = ..., RLA: _Optional[bytes] = ..., RA1: _Optional[bytes] = ..., RA2: _Optional[bytes] = ..., RA3: _Optional[bytes] = ..., LLA: _Optional[bytes] = ..., LLV: _Optional[bytes] = ..., LA1: _Optional[bytes] = ..., CP3: _Optional[bytes] = ..., CLA: _Optional[bytes] = ..., CA1: _Optional[bytes] = ..., CA2: _Optional[bytes] = ..., CA3: _Optional[bytes] = ...) -> None: ...

class AssessmentBatch(_message.Message):
    __slots__ = ("format", "clock_s", "devices", "assessments")
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    CLOCK_S_FIELD_NUMBER: _ClassVar[int]
    DEVICES_FIELD_NUMBER: _ClassVar[int]
    ASSESSMENTS_FIELD_NUMBER: _ClassVar[int]
    format: int
    clock_s: float
    devices: _containers.RepeatedScalarFieldContainer[str]
    assessments: AssessmentTable
    def __init__(self, format: _Optional[int] = ..., clock_s: _Optional[float] = ..., devices: _Optional[_Iterable[str]] = ..., assessments: _Optional[_Union[AssessmentTable, _Mapping]] = ...) -> None: ...
