"""Network namespaces without names, which vanish with the test however it ends."""

import contextlib
import ctypes
import os
import subprocess

_CLONE_NEWNET = 0x40000000
libc = ctypes.CDLL(None, use_errno=True)


def call(function, *arguments):
    if function(*arguments) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _open_current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


@contextlib.contextmanager
def _excursion(function, *arguments):
    home = _open_current()
    try:
        call(function, *arguments)
        try:
            yield
        finally:
            call(libc.setns, home, _CLONE_NEWNET)
    finally:
        os.close(home)


class Namespace:
    def __init__(self):
        with _excursion(libc.unshare, _CLONE_NEWNET):
            self._descriptor = _open_current()
        self.ip("link set lo up")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._descriptor)

    def entered(self):
        """Sockets and processes that are made in this context stay in the namespace."""
        return _excursion(libc.setns, self._descriptor, _CLONE_NEWNET)

    def ip(self, *commands):
        with self.entered():
            return subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True,
                                  stdout=subprocess.PIPE, check=True).stdout

    def run(self, *arguments):
        with self.entered():
            return subprocess.run(list(map(str, arguments)), stdin=subprocess.DEVNULL, text=True,
                                  stdout=subprocess.PIPE, stderr=subprocess.STDOUT)

    def connect(self, name, other, other_name, other_mac):
        """Makes a veth pair, and brings both ends up."""
        self.ip(f"link add {name} type veth peer name {other_name} address {other_mac} "
                f"netns /proc/{os.getpid()}/fd/{other._descriptor}")
        for namespace, interface in ((self, name), (other, other_name)):
            namespace.ip(f"link set {interface} addrgenmode none", f"link set {interface} up")
