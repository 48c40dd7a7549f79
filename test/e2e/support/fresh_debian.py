"""A fresh, minimal Debian under systemd, in an emulated guest with an Intel card and an IOMMU.

Its root is a directory of this machine, and its card's cable ends in the test.
"""

import base64
import os
import platform
import shutil
import socket
import subprocess

import pytest

from . import guest

CARD = "0000:00:04.0"
_PATIENCE = 900  # seconds; only a failing test waits this long

_INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod "/$module"; done
/busybox mkdir /new
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose root /new
exec /busybox switch_root /new /lib/systemd/systemd
"""

# Commands come on the second serial port, and their results go back on it, a line each.
_SERVANT = """exec 3<>/dev/ttyS1
stty raw -echo <&3
echo 0 >&3
while read -r command <&3; do
    output=$(bash -ec "$(base64 -d <<<"$command")" 2>&1 </dev/null 3>&-)
    echo "$? $(printf %s "$output" | base64 -w0)" >&3
done
"""


def bootstrap(root, packages):
    """Installs just these packages and what they depend on, of this machine's release."""
    if os.geteuid() != 0:
        pytest.skip("needs root")
    subprocess.run(["mmdebstrap", "--quiet", "--variant=essential", "--mode=unshare",
                    "--include=" + ",".join(["systemd", "udev", "kmod", *packages]),
                    platform.freedesktop_os_release()["VERSION_CODENAME"], root],
                   check=True, timeout=_PATIENCE)


class FreshDebian:
    def __init__(self, root, cleanup):
        self.root = root
        kernel = guest.unpacked_kernel()
        self._prepare(kernel)
        modules = guest.in_load_order(kernel, ["virtio_pci", "9pnet_virtio", "9p"])
        initramfs = guest.pack_initramfs(
            root.parent, modules, _INIT.format(modules=" ".join(path.name for path in modules)))

        serial, far_serial = map(cleanup.enter_context, socket.socketpair())
        self.cable, far_cable = map(cleanup.enter_context,
                                    socket.socketpair(type=socket.SOCK_DGRAM))
        self._console = root.parent / "console"
        qemu = cleanup.enter_context(subprocess.Popen(
            ["qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-accel", "tcg",
             "-M", "q35", "-cpu", "max", "-smp", "2", "-m", "2048",
             "-device", "intel-iommu,intremap=on",
             "-netdev", f"dgram,id=cable,local.type=fd,local.str={far_cable.fileno()}",
             "-device", "e1000e,netdev=cable,addr=4,romfile=",
             "-serial", f"file:{self._console}",
             "-chardev", f"socket,id=servant,fd={far_serial.fileno()}",
             "-serial", "chardev:servant",
             "-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", initramfs,
             # On a busy machine the kernel's check of its timer would fail.
             "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests "
                        "no_timer_check intel_iommu=on iommu=pt systemd.unit=servant.service",
             "-virtfs", f"local,security_model=passthrough,mount_tag=root,path={root}"],
            stdin=subprocess.DEVNULL, pass_fds=[far_serial.fileno(), far_cable.fileno()]))
        cleanup.callback(qemu.kill)
        far_serial.close()
        serial.settimeout(_PATIENCE)
        self.cable.settimeout(_PATIENCE)
        self._serial = cleanup.enter_context(serial.makefile("rwb"))
        self._result()

    def _prepare(self, kernel):
        [modules] = kernel.glob("lib/modules/*")
        shutil.copytree(modules, self.root / "lib/modules" / modules.name)
        subprocess.run(["chroot", self.root, "depmod", modules.name], capture_output=True,
                       check=True)
        (self.root / "servant").write_text(_SERVANT)
        (self.root / "etc/systemd/system/servant.service").write_text(
            "[Service]\nExecStart=/bin/bash /servant\n")

    def _result(self):
        line = self._serial.readline()
        assert line, f"the guest has ended:\n{self._console.read_text(errors='replace')}"
        status, _, output = line.partition(b" ")
        return int(status), base64.b64decode(output).decode()

    def run(self, script, status=0):
        """Runs it in bash, as root, and returns all that it printed."""
        self._serial.write(base64.b64encode(script.encode()) + b"\n")
        self._serial.flush()
        ended, output = self._result()
        assert ended == status, f"{output}\n{self.run('journalctl --lines=40 --output=cat')}"
        return output

    def write(self, path, text):
        self.run(f"cat >{path} <<'END'\n{text}\nEND")
