"""What is read off an aortic beat."""

import numpy as np

from pulsefleet.runtime.jit import kernel
from pulsefleet.transfer.waves import Floats

# Slopes are taken over this time either side, which hides ripple but keeps the shoulder.
SLOPE_SPAN_S = 0.016
# Ejection is over by then at any pulse rate, so a later bend is the dicrotic wave.
SYSTOLE_S = 0.3
SYSTOLE_SHARE = 0.45


@kernel
def augmentation_index(waves: Floats, period_s: Floats) -> Floats:
    """The late systolic pressure less the early one, in percent of pulse pressure (Murgo 1980).

    The shoulder is where the wave straightens most after it first bends over. Before the peak it
    gives a positive index and after the peak a negative one. Without a shoulder the index is NaN.
    """
    count, points = waves.shape
    index = np.full(count, np.nan)
    for row in range(count):
        wave, step_s = waves[row], period_s[row] / points
        span = max(1, round(SLOPE_SPAN_S / step_s))
        end = int(min(SYSTOLE_S / step_s, SYSTOLE_SHARE * points))
        peak = np.argmax(wave)
        bent, before = False, 0.0
        for k in range(end):
            bend = wave[k + span] - 2 * wave[k] + wave[k - span]
            if bent and bend < before:
                rise = (wave[peak] - wave[k - 1]) / (wave[peak] - wave.min())
                index[row] = 100 * rise if k <= peak else -100 * rise
                break
            bent = bent or (before < 0 and bend > before)
            before = bend
    return index
