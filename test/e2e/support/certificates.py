"""Certificates for tests, good and bad. Each process makes them once."""

import datetime
import functools
import ipaddress
import ssl
import tempfile
import warnings
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

LOCAL = ("localhost", "127.0.0.1", "::1")
VERSIONS = {"1.1": ssl.TLSVersion.TLSv1_1, "1.2": ssl.TLSVersion.TLSv1_2,
            "1.3": ssl.TLSVersion.TLSv1_3}
_PEM = serialization.Encoding.PEM

# The issuer, Common Name, other names (None for an authority), and days of validity from today.
_KINDS = {
    "ca": (None, "Authority", None, (-9, 9)),
    "foreign-ca": (None, "Another authority", None, (-9, 9)),
    "intermediate-ca": ("ca", "Intermediate", None, (-9, 9)),
    "weir": ("ca", "Weir", LOCAL, (-1, 1)),
    "rsa": ("ca", "Weir", LOCAL, (-1, 1)),
    "good": ("ca", "Peer", ("edge1.example.net", *LOCAL), (-1, 1)),
    "chained": ("intermediate-ca", "Peer", ("edge1.example.net", *LOCAL), (-1, 1)),
    "foreign": ("foreign-ca", "Peer", ("edge1.example.net", *LOCAL), (-1, 1)),
    "self-signed": (None, "Peer", ("edge1.example.net", *LOCAL), (-1, 1)),
    "expired": ("ca", "Peer", ("edge1.example.net", *LOCAL), (-2, -1)),
    "premature": ("ca", "Peer", ("edge1.example.net", *LOCAL), (1, 2)),
    "misnamed": ("ca", "Peer", ("edge2.example.net", "192.0.2.7"), (-1, 1)),
    "wildcard": ("ca", "Peer", ("*.example.net", "*.0.0.1"), (-1, 1)),
    "common-name": ("ca", "edge1.example.net", (), (-1, 1)),
    "overruled-name": ("ca", "edge1.example.net", ("edge2.example.net",), (-1, 1)),
}


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="weir-certificates-")


def _general_name(name):
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


class Identity:
    """`certificate` and `key` are paths. The first also holds any intermediate's certificate."""

    def __init__(self, kind):
        issuer_kind, common_name, names, days = _KINDS[kind]
        self._secret = (rsa.generate_private_key(65537, 2048) if kind == "rsa"
                        else ec.generate_private_key(ec.SECP256R1()))
        self._subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
        issuer = identity(issuer_kind) if issuer_kind else self
        start, end = (datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(each)
                      for each in days)
        builder = x509.CertificateBuilder(
            issuer._subject, self._subject, self._secret.public_key(), x509.random_serial_number()
        ).not_valid_before(start).not_valid_after(end).add_extension(
            x509.BasicConstraints(ca=names is None, path_length=None), critical=True)
        if names:
            builder = builder.add_extension(
                x509.SubjectAlternativeName(map(_general_name, names)), critical=False)
        chain = builder.sign(issuer._secret, hashes.SHA256()).public_bytes(_PEM)
        if issuer_kind == "intermediate-ca":
            chain += Path(issuer.certificate).read_bytes()
        self.certificate, self.key = (f"{_folder().name}/{kind}.{end}" for end in ("pem", "key"))
        Path(self.certificate).write_bytes(chain)
        Path(self.key).write_bytes(self.key_text())

    def key_text(self, password=None):
        return self._secret.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8,
            serialization.BestAvailableEncryption(password) if password
            else serialization.NoEncryption())


@functools.cache
def identity(kind):
    return Identity(kind)


def settings(kind="weir", **more):
    """The group `tls` of an input or output."""
    return {"certificate": identity(kind).certificate, "key": identity(kind).key,
            "ca": identity("ca").certificate, **more}


def _context(protocol, kind, version, ca):
    context = ssl.SSLContext(protocol)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(identity(ca).certificate)
    if version == "1.1":
        context.set_ciphers("DEFAULT:@SECLEVEL=0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        context.minimum_version = context.maximum_version = VERSIONS[version]
    if kind:
        context.load_cert_chain(identity(kind).certificate, identity(kind).key)
    return context


def client(kind="good", version="1.3", ca="ca"):
    return _context(ssl.PROTOCOL_TLS_CLIENT, kind, version, ca)


def server(kind="good", version="1.3", ca="ca"):
    return _context(ssl.PROTOCOL_TLS_SERVER, kind, version, ca)
