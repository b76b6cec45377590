"""Alarm limits: the names, defaults and ranges of the `limits` in a Registration."""

from pydantic import BaseModel, ConfigDict, Field


class Limits(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rate_very_low_bpm: float = Field(40, ge=20, le=100, title="Pulse very low")
    rate_low_bpm: float = Field(50, ge=20, le=120, title="Pulse low")
    rate_high_bpm: float = Field(120, ge=60, le=220, title="Pulse high")
    rate_very_high_bpm: float = Field(140, ge=60, le=220, title="Pulse very high")
    map_low_mmhg: float = Field(65, ge=30, le=120, title="Mean low")
    sbp_low_mmhg: float = Field(90, ge=40, le=160, title="Systolic low")
    sbp_high_mmhg: float = Field(180, ge=100, le=280, title="Systolic high")
    dbp_high_mmhg: float = Field(120, ge=60, le=180, title="Diastolic high")
