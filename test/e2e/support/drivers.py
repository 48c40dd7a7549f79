"""Hides the DPDK drivers that no test uses, as the EAL loads all that it finds at each start."""

import ctypes
import re
import subprocess
from pathlib import Path

from .netns import call, libc

_USED = re.compile(r"librte_(bus_(pci|vdev)|mempool_ring|net_(af_packet|af_xdp|bond|e1000|i40e|iavf"
                   r"|ice|ixgbe|mlx[45]|null|pcap|ring|tap|virtio))\.so\.\d+$")
_CLONE_NEWNS = 0x20000
_RECURSIVELY_PRIVATE = ctypes.c_ulong(0x4000 | 0x40000)


def hide_unused():
    """From this process and those that it starts. Without root, the tests are only slower."""
    for folder in Path("/usr/lib").glob("*/dpdk/pmds-*"):
        used = [path for path in folder.iterdir() if _USED.match(path.name)]
        needed = subprocess.run(["ldd", *used], capture_output=True, text=True, check=True).stdout
        names = {path.name for path in used} | set(re.findall(r"(librte_\S+) =>", needed))
        files = {(folder / name).resolve() for name in names if (folder / name).exists()}
        links = {path: path.readlink() for path in folder.iterdir()
                 if path.is_symlink() and path.resolve() in files}
        contents = {path: path.read_bytes() for path in files}
        try:
            call(libc.unshare, _CLONE_NEWNS)
            call(libc.mount, None, b"/", None, _RECURSIVELY_PRIVATE, None)
            call(libc.mount, b"drivers", bytes(folder), b"tmpfs", ctypes.c_ulong(0), b"mode=755")
        except OSError:
            return
        for path, content in contents.items():
            path.write_bytes(content)
        for path, target in links.items():
            path.symlink_to(target)
