"""The `anonymize` step, and a plain model of its methods for IP addresses."""

import hashlib
import ipaddress

from . import elements
from .cryptopan import CryptoPan

KEY, OTHER_KEY = (hashlib.sha256(seed).digest() for seed in (b"one", b"another"))
MAPPED = bytes(10) + b"\xff\xff"
TRUNCATION, BINNING, PERMUTATION, STRUCTURED, REVERSE_TRUNCATION, OFFSET = 2, 3, 5, 6, 7, 9
STABLE, PERIMETER = 3, 4  # anonymizationFlags

_CRYPTOPAN = CryptoPan(KEY)


def keyed(weir, key=KEY, **settings):
    """A step with a key file. Its method is Crypto-PAn unless another is given."""
    weir.write("secret.key", key.hex() + "\n")
    return {"anonymize": {"addresses": "cryptopan", "key_file": "secret.key", **settings}}


def keyless(**settings):
    return {"anonymize": {"addresses": "truncate", **settings}}


def hidden_octets(octets, method="cryptopan"):
    if len(octets) == 16 and octets.startswith(MAPPED):
        return MAPPED + hidden_octets(octets[12:], method)
    if method == "keep" or not any(octets):
        return octets
    if method == "cryptopan":
        return _CRYPTOPAN(octets)
    name, *lengths = method.split("/")
    lengths = lengths or {"truncate": (24, 48), "reverse_truncate": (8, 16)}[name]
    kept, number = int(lengths[len(octets) == 16]), int.from_bytes(octets, "big")
    lost = 8 * len(octets) - kept
    number = number >> lost << lost if name == "truncate" else number % (1 << kept)
    return number.to_bytes(len(octets), "big")


def hidden(address, method="cryptopan"):
    return str(ipaddress.ip_address(hidden_octets(ipaddress.ip_address(address).packed, method)))


def is_declaration(record):
    return "anonymizationTechnique" in record


def relayed_options(stream):
    return [each for each in stream.options if not is_declaration(each)]


def declared(stream, record):
    """The technique and flags that Anonymization Records give for each element of its template."""
    found = {}
    for each in filter(is_declaration, stream.options + stream.reports):
        if (each.domain, each["templateId"]) == (record.domain, record.template_id):
            name = elements.name_of(each.values().get("privateEnterpriseNumber", 0),
                                    each["informationElementId"])
            found[name] = each["anonymizationTechnique"], each["anonymizationFlags"]
    return found
