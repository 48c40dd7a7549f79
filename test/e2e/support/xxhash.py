"""XXH64, which seals state files."""

import struct

_P1, _P2, _P3, _P4, _P5 = (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9,
                           0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5)
_MASK = 2**64 - 1


def _rotate(number, bits):
    number &= _MASK
    return (number << bits | number >> 64 - bits) & _MASK


def _round(total, word):
    return _rotate(total + word * _P2, 31) * _P1 & _MASK


def xxh64(octets, seed=0):
    whole, digest = len(octets) // 32 * 32, seed + _P5
    if whole:
        lanes = [seed + _P1 + _P2, seed + _P2, seed, seed - _P1]
        for words in struct.iter_unpack("<4Q", octets[:whole]):
            lanes = list(map(_round, lanes, words))
        digest = sum(map(_rotate, lanes, (1, 7, 12, 18)))
        for lane in lanes:
            digest = (digest ^ _round(0, lane)) * _P1 + _P4
    digest, rest = digest + len(octets), octets[whole:]
    while len(rest) >= 8:
        digest = _rotate(digest ^ _round(0, int.from_bytes(rest[:8], "little")), 27) * _P1 + _P4
        rest = rest[8:]
    if len(rest) >= 4:
        digest = _rotate(digest ^ int.from_bytes(rest[:4], "little") * _P1, 23) * _P2 + _P3
        rest = rest[4:]
    for octet in rest:
        digest = _rotate(digest ^ octet * _P5, 11) * _P1
    for shift, prime in ((33, _P2), (29, _P3), (32, 1)):
        digest &= _MASK
        digest = (digest ^ digest >> shift) * prime
    return digest & _MASK
