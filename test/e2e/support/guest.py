"""A QEMU guest, for what this machine's kernel may lack. It is emulated, and has no way out.

It boots Debian's kernel, which is downloaded once and unpacked under build/, and runs this
machine's programs from a read-only share.
"""

import fcntl
import lzma
import platform
import re
import shlex
import shutil
import subprocess
import tarfile
import tempfile
import zlib
from pathlib import Path

import pytest

from .paths import ROOT

_CACHE = ROOT / "build/guest"
_TOOLS = ("qemu-system-x86_64", "busybox", "cpio", "apt-get", "dpkg-deb")
_MODULE_FOLDERS = ("crypto", "lib", "net", "virt", "fs/9p", "fs/fscache", "fs/netfs",
                   "drivers/virtio", "drivers/vfio", "drivers/net/bonding",
                   "drivers/net/net_failover", "drivers/net/tun", "drivers/net/veth",
                   "drivers/net/virtio_net")
_SHARING_MODULES = ("virtio_pci", "9pnet_virtio", "9p")
_PATIENCE = 600  # seconds; only a failing test waits this long

_INIT = """#!/busybox sh
step() {{ /busybox "$@" || /busybox poweroff -f; }}
for module in {modules}; do step insmod "/$module"; done
step mkdir /host
options=trans=virtio,version=9p2000.L,msize=512000
step mount -t 9p -o "$options,ro,cache=loose" host /host
step mount -t proc proc /host/proc
step mount -t sysfs sysfs /host/sys
step mount -t devtmpfs devtmpfs /host/dev
step mkdir /host/dev/shm
step mount -t tmpfs tmpfs /host/dev/shm
step mount -t 9p -o "$options" results /host{directory}
step ip link set lo up
/busybox chroot /host /bin/sh -c {command} > /host{directory}/output 2>&1
echo $? > /host{directory}/status
/busybox poweroff -f
"""


def run(arguments, directory, modules=(), environment=(), machine=(), boot=""):
    """Boots, and runs a command. It can write to `directory`, its own, and to $TMPDIR.

    `machine` holds further options for QEMU, and `boot` for the kernel.
    """
    missing = [tool for tool in _TOOLS if not shutil.which(tool)]
    if missing or platform.machine() != "x86_64":
        pytest.skip(f"a guest needs x86-64 and {', '.join(missing or _TOOLS)}")
    kernel = unpacked_kernel()
    variables = {"PATH": "/usr/sbin:/usr/bin", "TMPDIR": "/dev/shm", **dict(environment)}
    command = shlex.join(["env", "-C", str(directory),
                          *(f"{name}={value}" for name, value in variables.items()),
                          *map(str, arguments)])
    initramfs = _initramfs(directory, in_load_order(kernel, (*_SHARING_MODULES, *modules)),
                           command)
    share = "local,security_model=none,multidevs=remap"
    console = subprocess.run(
        ["qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-nic", "none",
         "-accel", "tcg", "-M", "q35", "-cpu", "max", "-m", "1024", "-serial", "stdio",
         "-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", initramfs,
         "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests "
                    f"no_timer_check {boot}",
         *machine,
         "-virtfs", f"{share},mount_tag=host,path=/,readonly=on",
         "-virtfs", f"{share},mount_tag=results,path={directory}"],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        cwd=directory, text=True, errors="replace", timeout=_PATIENCE).stdout
    status = directory / "status"
    assert status.exists(), f"the guest did not finish:\n{console}"
    return subprocess.CompletedProcess(
        arguments, int(status.read_text()), (directory / "output").read_text(errors="replace"))


def unpacked_kernel():
    """The folder that holds the kernel and its modules."""
    _CACHE.mkdir(parents=True, exist_ok=True)
    kernel = _CACHE / f"kernel-{zlib.crc32(repr(_MODULE_FOLDERS).encode()):08x}"
    with open(_CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kernel.exists():
            with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
                _unpack(_download(Path(scratch))).rename(kernel)
    return kernel


def _download(folder):
    def apt(*arguments):
        return subprocess.run(arguments, cwd=folder, stdin=subprocess.DEVNULL, text=True,
                              capture_output=True, timeout=_PATIENCE)

    package = re.search(r"Depends: (linux-image-\S+)",
                        apt("apt-cache", "depends", "linux-image-amd64").stdout)
    if not package:
        pytest.skip("apt does not know linux-image-amd64, the guest's kernel")
    done = apt("apt-get", "download", package[1])
    if done.returncode != 0:
        pytest.skip(f"the guest's kernel cannot be downloaded: {done.stderr.strip()}")
    return next(folder.glob("*.deb"))


def _unpack(package):
    """Into one form, as later kernels have their modules compressed, and below /usr."""
    target = package.parent / "unpacked"
    wanted = re.compile(r"\./(?:usr/)?(boot/vmlinuz-.*|lib/modules/[^/]+/(?:modules\.builtin|"
                        rf"kernel/(?:{'|'.join(_MODULE_FOLDERS)})(?:/.*)?\.ko))(\.xz)?")
    with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", package], stdout=subprocess.PIPE) as deb, \
            tarfile.open(fileobj=deb.stdout, mode="r|") as tar:
        for member in tar:
            if member.isfile() and (found := wanted.fullmatch(member.name)):
                content = tar.extractfile(member).read()
                (target / found[1]).parent.mkdir(parents=True, exist_ok=True)
                (target / found[1]).write_bytes(lzma.decompress(content) if found[2] else content)
    return target


def in_load_order(kernel, names):
    """The files of these modules, each after those that it depends on, unless it is built in."""
    def name_of(path):
        return Path(path).stem.replace("-", "_")

    files = {name_of(path): path for path in kernel.rglob("*.ko")}
    built_in = set(map(name_of, next(kernel.rglob("modules.builtin")).read_text().split()))
    ordered = []

    def add(name):
        if name_of(name) not in built_in and (path := files[name_of(name)]) not in ordered:
            needs = re.search(rb"\0depends=([^\0]*)", path.read_bytes())[1].decode()
            for each in filter(None, needs.split(",")):
                add(each)
            ordered.append(path)

    for name in names:
        add(name)
    return ordered


def _initramfs(directory, modules, command):
    return pack_initramfs(directory, modules, _INIT.format(
        modules=" ".join(path.name for path in modules),
        directory=shlex.quote(str(directory)), command=shlex.quote(command)))


def pack_initramfs(directory, modules, init):
    archive = directory / "initramfs.cpio"
    with tempfile.TemporaryDirectory(dir=directory) as scratch, open(archive, "wb") as out:
        root = Path(scratch)
        for path in (shutil.which("busybox"), *modules):
            shutil.copy(path, root)
        (root / "init").write_text(init)
        (root / "init").chmod(0o755)
        subprocess.run(["cpio", "--quiet", "-o", "-H", "newc"], cwd=root, stdout=out, check=True,
                       input="\n".join(path.name for path in root.iterdir()).encode())
    return archive
