"""A real poll-mode driver, through vfio-pci. The cases run in a guest."""

import sys
from pathlib import Path

import pytest

from support import guest, runner

MODULES = ["vfio_iommu_type1", "vfio_pci", "virtio_net", "8021q", "veth", "tun", "bonding",
           "sch_multiq", "sch_ingress", "cls_flower", "act_gact", "act_mirred", "act_skbedit"]
MACHINE = """
    -smp 2,sockets=2 -device intel-iommu,intremap=on
    -object memory-backend-ram,id=near,size=512M -numa node,cpus=0,memdev=near
    -object memory-backend-ram,id=far,size=512M -numa node,cpus=1,memdev=far
    -chardev socket,id=monitor,path=monitor,server=on,wait=off -mon monitor -serial unix:monitor
""".split()


def cable(n):
    """Between the card n, for Weir, and the kernel's ethN."""
    return f"""
        -netdev hubport,id=a{n},hubid={n} -device e1000e,id=card{n},netdev=a{n},addr=0x1{n},romfile=
        -netdev hubport,id=b{n},hubid={n}
        -device virtio-net-pci,id=peer{n},netdev=b{n},speed=1000,duplex=full,romfile=
    """.split()


@pytest.mark.slow
@pytest.mark.parametrize("cases, count", [("card", 2), ("bond", 2)])
def test_intel_cards_in_a_guest(tmp_path, cases, count):
    done = guest.run(
        [sys.executable, "-m", "pytest", Path(__file__).with_name(f"{cases}_cases.py"), "-q",
         "--tb=short", "--durations=2", "-p", "no:cacheprovider"],
        tmp_path, MODULES, {"WEIR": runner.BINARY, "WEIR_PATIENCE": runner.PATIENCE,
                            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1},
        machine=[*MACHINE, *cable(0), *cable(1)], boot="intel_iommu=on")
    assert done.returncode == 0 and f"{count} passed" in done.stdout, done.stdout
