"""For cases that run inside the guest of test_card.py."""

import subprocess
import tty

CARDS = ("0000:00:10.0", "0000:00:11.0")  # with cables to the kernel's eth0 and eth1


def shell(commands):
    return subprocess.run(["sh", "-ec", commands], stdout=subprocess.PIPE, text=True,
                          check=True).stdout


def give_to_dpdk(card):
    shell(f"""cd /sys/bus/pci
              echo vfio-pci > devices/{card}/driver_override
              echo {card} > drivers_probe
              echo 160 > /proc/sys/vm/nr_hugepages""")


class Monitor:
    """QEMU's. Held open and raw, or the terminal would echo its greeting into the commands."""

    def __enter__(self):
        self._terminal = open("/dev/ttyS1", "wb", buffering=0)
        tty.setraw(self._terminal)
        return self

    def __exit__(self, *_):
        self._terminal.close()

    def set_link(self, device, is_up):
        self._terminal.write(f"\nset_link {device} {'on' if is_up else 'off'}\n".encode())
