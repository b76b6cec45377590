"""Choosing a conversion, and converting one beat."""

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from pulsefleet.runtime.errors import UserError
from pulsefleet.transfer.curves import Site
from pulsefleet.transfer.methods import Atf, Conversion, Eif, Gtf, Npma
from pulsefleet.transfer.waves import Floats

Method: TypeAlias = Literal["gtf", "eif", "npma", "atf", "learned"]


def conversion(method: str, site: Site) -> Conversion:
    if method == "learned":
        raise UserError(f"there is no learned model for the {site} site")
    return {"gtf": Gtf.measured(site), "eif": Eif(), "npma": Npma(), "atf": Atf()}[method]


def to_aortic(
    beat: ArrayLike, rate_hz: float, method: str = "gtf", site: Site = "radial"
) -> Floats:
    """Estimate the aortic beat from one peripheral beat, foot to foot, in mmHg."""
    if method not in get_args(Method):
        raise UserError(f"unknown method {method}")
    wave = np.asarray(beat, np.float64)
    return np.asarray(conversion(method, site)(wave[None], np.array([len(wave) / rate_hz]))[0])
