"""A made-up machine: the files of /sys and /proc that `weir doctor` reads."""

import struct

INTEL, MELLANOX = 0x8086, 0x15b3


class Machine:
    """Two NUMA nodes of four cores. Processors n and n + 8 are the threads of one core.

    As it comes, it is well set up for workers on 5-7.
    """

    def __init__(self, root):
        self.root = root
        self.write("sys/devices/system/cpu/online", "0-15")
        self.write("sys/devices/system/node/has_cpu", "0-1")
        self.write("sys/devices/system/node/node0/cpulist", "0-3,8-11")
        self.write("sys/devices/system/node/node1/cpulist", "4-7,12-15")
        for cpu in range(16):
            self.write(f"sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list",
                       f"{cpu % 8},{cpu % 8 + 8}")
        self.write("proc/cpuinfo", "vendor_id\t: GenuineIntel")
        self.write("proc/cmdline", "quiet")
        self.write("proc/sys/net/core/rmem_max", 32 << 20)
        self.isolate("5-7", "5-7", "00000000,0000ff1f")
        self.hugepages(0, 512)

    def write(self, name, content):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{content}\n")

    def isolate(self, isolated, tickless, interrupted):
        self.write("sys/devices/system/cpu/isolated", isolated)
        self.write("sys/devices/system/cpu/nohz_full", tickless)
        self.write("proc/irq/default_smp_affinity", interrupted)

    def hugepages(self, *free, held=0):
        """Of 2 MiB, on each node."""
        pools = {f"sys/devices/system/node/node{node}": (pages, pages + held)
                 for node, pages in enumerate(free)}
        pools["sys/kernel/mm"] = (sum(free), sum(free) + held * len(free))
        for folder, (unused, total) in pools.items():
            self.write(f"{folder}/hugepages/hugepages-2048kB/free_hugepages", unused)
            self.write(f"{folder}/hugepages/hugepages-2048kB/nr_hugepages", total)

    def card(self, address, driver="vfio-pci", vendor=INTEL, model=0x1572, group=40, node=1,
             kind=0x020000):
        folder = f"sys/bus/pci/devices/{address}"
        for name, value in (("vendor", hex(vendor)), ("device", hex(model)), ("class", hex(kind)),
                            ("numa_node", node)):
            self.write(f"{folder}/{name}", value)
        if driver:
            (self.root / folder / "driver").symlink_to(f"../../drivers/{driver}")
        if group is not None:
            (self.root / folder / "iommu_group").symlink_to(f"../../iommu_groups/{group}")
            self.write(f"sys/kernel/iommu_groups/{group}/devices/{address}", "")

    def serial_number(self, address, number):
        """In the second of its extended capabilities."""
        space = bytes(0x100) + struct.pack("<I", 0x140 << 20 | 1).ljust(0x40, b"\0")
        space += struct.pack("<IQ", 3, number)
        (self.root / f"sys/bus/pci/devices/{address}/config").write_bytes(space.ljust(4096, b"\0"))

    def contents(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}
