"""The BOB hash of RFC 5475 appendix A, which is Bob Jenkins' lookup2."""

import struct

_MASK = 2**32 - 1


def _mix(a, b, c):
    for first, second, third in (13, 8, 13), (12, 16, 5), (3, 10, 15):
        a = ((a - b - c) ^ c >> first) & _MASK
        b = ((b - c - a) ^ a << second) & _MASK
        c = ((c - a - b) ^ b >> third) & _MASK
    return a, b, c


def bob(octets, seed=0):
    def absorb(state, words):
        return _mix(*((each + word) & _MASK for each, word in zip(state, words)))

    state, whole = (0x9E3779B9, 0x9E3779B9, seed), len(octets) // 12 * 12
    for words in struct.iter_unpack("<3I", octets[:whole]):
        state = absorb(state, words)
    a, b, c = struct.unpack("<3I", octets[whole:].ljust(12, b"\0"))
    return absorb(state, (a, b, (c << 8) + len(octets)))[2]
