"""Crypto-PAn (Fan, Xu, Ammar and Moon), with one AES block for each bit of an address."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes


class CryptoPan:
    def __init__(self, key):
        self._encrypt = Cipher(algorithms.AES(key[:16]), modes.ECB()).encryptor().update
        self._pad = int.from_bytes(self._encrypt(key[16:]), "big")

    def __call__(self, octets):
        bits, address = 8 * len(octets), int.from_bytes(octets, "big")
        aligned, flips = address << 128 - bits, 0
        blocks = b"".join((aligned >> rest << rest | self._pad % (1 << rest)).to_bytes(16, "big")
                          for rest in range(128, 128 - bits, -1))
        for first in self._encrypt(blocks)[::16]:
            flips = flips << 1 | first >> 7
        return (address ^ flips).to_bytes(len(octets), "big")
