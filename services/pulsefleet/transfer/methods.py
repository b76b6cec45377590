"""The four conversions that Sooriamoorthy (2021) compares. Each treats a beat as periodic."""

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator

from pulsefleet.transfer import curves
from pulsefleet.transfer.waves import Floats, Spectra, from_foot, harmonics_hz, spectra_of, waves_of


def _read_array(value: Any) -> Floats:
    try:
        array = np.array(value, np.float64)
    except (TypeError, OverflowError) as error:
        raise ValueError("should be an array of numbers") from error
    if not (array.size and np.isfinite(array).all()):
        raise ValueError("should be an array of finite numbers")
    return array


def _write_array(array: Floats) -> Any:
    return np.vectorize(lambda value: float(f"{value:.9g}"))(array).tolist()


Array = Annotated[Floats, PlainValidator(_read_array), PlainSerializer(_write_array)]


class Stored(BaseModel):
    """A part of a model file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Conversion(Stored):
    starts_at_foot: ClassVar[bool] = False
    """Whether the result starts at the aortic foot. If not, it keeps the peripheral beat's time."""

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        """Aortic beats for peripheral ones, a row each, in mmHg and of as many points."""
        raise NotImplementedError


class Gtf(Conversion):
    """Generalised transfer function: aortic over peripheral by frequency, and zero past its end."""

    starts_at_foot: ClassVar[bool] = True

    freq_hz: Array
    peripheral_gain: Array
    peripheral_phase_rad: Array
    includes_transit: bool = False
    """The phase holds the travel time down the arm, so the aortic foot has to be found."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        shapes = {self.freq_hz.shape, self.peripheral_gain.shape, self.peripheral_phase_rad.shape}
        if shapes != {(self.freq_hz.size,)} or (np.diff(self.freq_hz) <= 0).any():
            raise ValueError("needs rising frequencies, each with a gain and a phase")
        if self.freq_hz[0] != 0 or (self.peripheral_gain <= 0).any():
            raise ValueError("needs to start at 0 Hz and to have positive gains")
        return self

    @classmethod
    def measured(cls, site: curves.Site) -> Self:
        """The curve of Karamanoglu (1993)."""
        return cls(
            freq_hz=curves.FREQ_HZ,
            peripheral_gain=np.array(curves.GAIN[site]),
            peripheral_phase_rad=np.array(curves.PHASE_RAD[site]),
            includes_transit=True,
        )

    def filter(self, spectra: Spectra, period_s: Floats) -> Spectra:
        # The margin keeps a harmonic that lies on the curve's end despite a rounded period.
        top_hz = self.freq_hz[-1] * (1 + 1e-6)
        count = min(spectra.shape[1], int(top_hz * period_s.max(initial=0)) + 1)
        freq = harmonics_hz(count, period_s)
        gain = np.interp(freq, self.freq_hz, self.peripheral_gain)
        phase = np.interp(freq, self.freq_hz, self.peripheral_phase_rad)
        return np.asarray(spectra[:, :count] * ((freq <= top_hz) / gain * np.exp(-1j * phase)))

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        aortic = self.filter(spectra_of(waves), period_s)
        return waves_of(from_foot(aortic) if self.includes_transit else aortic, waves.shape[1])


class Eif(Conversion):
    """Electrical impedance function: a gain that decays over the beat, from a Windkessel.

    The full form is zero at the foot. Its term that dies within 20 ms is left out.
    """

    R: float = Field(4.583, gt=0)
    L: float = Field(5.934, gt=0)
    C: float = Field(0.000421, gt=0)
    r: float = Field(6.268, gt=0)

    @model_validator(mode="after")
    def _does_not_ring(self) -> Self:
        if not self._discriminant() > 0:
            raise ValueError("these values make the Windkessel oscillate")
        return self

    def _discriminant(self) -> float:
        return (self.L + self.C * self.R * self.r) ** 2 - 4 * self.C * self.L * self.r**2

    def gain(self, time_s: Floats) -> Floats:
        root = math.sqrt(self._discriminant())
        growth = self.R / (2 * self.L) + (root - self.L) / (2 * self.C * self.L * self.r)
        return self.r / root * np.exp(growth * time_s)

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        return waves / self.gain(period_s[:, None] * np.arange(waves.shape[1]) / waves.shape[1])


class Npma(Conversion):
    """N-point moving average (Williams 2011): a centred mean over 1/n of a second."""

    n: float = Field(4, ge=1)

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        spectra = spectra_of(waves)
        response = np.sinc(harmonics_hz(spectra.shape[1], period_s) / self.n)
        return waves_of(spectra * response, waves.shape[1])


class Atf(Conversion):
    """A lossless tube that ends in a reflection (Gao 2016)."""

    delay_s: float = Field(0.025, ge=0, le=0.15)
    reflection: float = Field(0.65, ge=0, le=1)

    def __call__(self, waves: Floats, period_s: Floats) -> Floats:
        return tube(waves, period_s, np.array([self.delay_s]), np.array([self.reflection]))


def tube(waves: Floats, period_s: Floats, delay_s: Floats, reflection: Floats) -> Floats:
    """[p(t + delay) + reflection * p(t - delay)] / (1 + reflection). Rows are broadcast."""
    spectra = spectra_of(waves)
    ahead = np.exp(2j * np.pi * harmonics_hz(spectra.shape[1], period_s) * delay_s[:, None])
    echo = reflection[:, None]
    return waves_of(spectra * (ahead + echo * ahead.conj()) / (1 + echo), waves.shape[1])
