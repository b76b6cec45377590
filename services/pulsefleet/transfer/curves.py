"""How the arm amplifies the aortic pulse, as measured in people by Karamanoglu et al. (1993).

The values are P. Charlton's readings of figure 2 of Eur Heart J 14:160-7, at 0, 1 ... 9 Hz.
"""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Site: TypeAlias = Literal["radial", "brachial"]

FREQ_HZ = np.arange(10.0)
GAIN: dict[Site, tuple[float, ...]] = {
    "radial": (1.0, 1.107, 1.471, 2.029, 3.1, 2.371, 1.814, 1.964, 1.686, 1.471),
    "brachial": (1.0, 1.075, 1.188, 1.788, 2.5, 2.275, 2.181, 2.65, 2.35, 1.994),
}
PHASE_RAD: dict[Site, tuple[float, ...]] = {
    "radial": (0.0, -0.354, -0.663, -1.215, -2.431, -3.624, -4.376, -5.039, -6.033, -6.586),
    "brachial": (0.0, -0.092, -0.277, -0.591, -1.385, -1.754, -2.271, -2.566, -3.009, -3.563),
}


def peripheral_over_aortic(freq_hz: ArrayLike, site: Site = "radial") -> NDArray[np.complex128]:
    """The complex ratio at any frequencies from 0 up, transit delay included.

    Nothing was measured above 9 Hz. There the last gain and the last delay are held.
    """
    freq = np.asarray(freq_hz, np.float64)
    phase = np.interp(freq, FREQ_HZ, PHASE_RAD[site]) * np.maximum(1, freq / FREQ_HZ[-1])
    return np.asarray(np.interp(freq, FREQ_HZ, GAIN[site]) * np.exp(1j * phase))
