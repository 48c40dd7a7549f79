"""Looks for original addresses in a stream, wherever and however they may be written."""

import ipaddress
import re

from .anonymity import MAPPED, hidden_octets
from .list_values import forward, kind_of, leaves

ADDRESS_SIZES = {"ipv4Address": 4, "ipv6Address": 16, "macAddress": 6}
_WRITTEN = (rb"\d{1,3}(?:\.\d{1,3}){3}", rb"(?i)[\da-f]{0,4}(?::[\da-f]{0,4}){2,7}")
_WRITTEN_MAC = rb"(?i)[\da-f]{2}(?:[:-][\da-f]{2}){5}|[\da-f]{4}(?:\.[\da-f]{4}){2}"


def _records(stream):
    return [record for message in stream.messages for record in message.records]


def _unmapped(octets):
    return octets[12:] if len(octets) == 16 and octets.startswith(MAPPED) else octets


def _is_address(name, octets):
    return ADDRESS_SIZES.get(kind_of(name)) == len(octets)


def written_in(octets):
    """The addresses that stand there as text."""
    found = {bytes.fromhex(re.sub(rb"[:.-]", b"", text).decode())
             for text in re.findall(_WRITTEN_MAC, octets)}
    for text in (text for pattern in _WRITTEN for text in re.findall(pattern, octets)):
        try:
            found.add(_unmapped(ipaddress.ip_address(text.decode()).packed))
        except ValueError:
            pass
    return found


def addresses_in(stream):
    """The octets of each address in its address fields and strings, but for those of all zeros."""
    found = set()
    for name, octets in {leaf for record in _records(stream) for leaf in leaves(record)}:
        if _is_address(name, octets):
            found.add(_unmapped(octets))
        elif kind_of(name) == "string":
            found |= written_in(octets)
    return set(filter(any, found))


def leaks(stream, originals):
    """Each place that shows one of the originals, with that address.

    These are chance, and no leaks: a counter or a time with the value of an address, a small number
    or one of all ones, and an address that is also what Crypto-PAn makes of an original.
    """
    images = {hidden_octets(each) for each in originals if len(each) != 6}
    telling = {each for each in originals if any(each[:-3]) and set(each) != {0xFF}}
    places = {leaf for record in _records(stream) for leaf in leaves(record)}
    places |= {("header", each.domain.to_bytes(4, "big")) for each in stream.messages}
    found = set()
    for name, octets in places:
        if _is_address(name, octets):
            shown = {_unmapped(octets)} & originals - images
            if len(octets) == 16 and octets[11:13] == b"\xff\xfe":  # EUI-64
                shown |= {bytes([octets[8] ^ 2]) + octets[9:11] + octets[13:]} & originals
        elif forward(name).endswith("Count") or kind_of(name).startswith("dateTime"):
            continue
        else:
            shown = written_in(octets) & originals | {
                octets[at:at + size] for size in ADDRESS_SIZES.values()
                for at in range(len(octets) - size + 1)} & telling
        found |= {(name, each) for each in shown}
    return found
