"""A channel's samples as an array. Going through Python integers would take five times as long."""

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.wire.frame_pb2 import Channel
from pulsefleet.runtime.jit import kernel


def read_samples(channel: Channel, count: int) -> tuple[NDArray[np.int32], int, int]:
    """The samples, the lowest and the highest, of a channel that has a known signal and samples.

    However the band encoded them, protobuf writes the signal's two bytes first, then a tag, a
    length and the packed samples.
    """
    samples = np.empty(count, np.int32)
    return samples, *_unpack(channel.SerializeToString(), samples)


@kernel
def _unpack(encoded: bytes, samples: NDArray[np.int32]) -> tuple[int, int]:
    at = 3
    while encoded[at] & 0x80:
        at += 1
    lowest, highest = 2**31, -(2**31)
    for index in range(len(samples)):
        zigzag = shift = 0
        while True:
            at += 1
            zigzag |= (encoded[at] & 0x7F) << shift
            shift += 7
            if encoded[at] < 0x80:
                break
        samples[index] = value = (zigzag >> 1) ^ -(zigzag & 1)
        lowest, highest = min(lowest, value), max(highest, value)
    return lowest, highest
