"""A real poll-mode driver, through vfio-pci. The cases are in card_cases.py, and run in a guest."""

import shutil
import sys
from pathlib import Path

import pytest

from support import guest, runner

MODULES = ["vfio_iommu_type1", "vfio_pci", "virtio_net", "8021q", "veth", "tun", "sch_multiq",
           "sch_ingress", "cls_flower", "act_gact", "act_mirred", "act_skbedit"]
MACHINE = """
    -smp 2,sockets=2 -device intel-iommu,intremap=on
    -object memory-backend-ram,id=near,size=512M -numa node,cpus=0,memdev=near
    -object memory-backend-ram,id=far,size=512M -numa node,cpus=1,memdev=far
    -netdev hubport,id=one,hubid=0 -device e1000e,id=card,netdev=one,addr=0x10,romfile=
    -netdev hubport,id=two,hubid=0 -device virtio-net-pci,netdev=two,romfile=
    -chardev socket,id=monitor,path=monitor,server=on,wait=off -mon monitor -serial unix:monitor
""".split()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ping"), reason="needs ping")
def test_an_intel_card_and_flow_isolation_in_a_guest(tmp_path):
    done = guest.run(
        [sys.executable, "-m", "pytest", Path(__file__).with_name("card_cases.py"), "-q",
         "--tb=short", "--durations=2", "-p", "no:cacheprovider"],
        tmp_path, MODULES, {"WEIR": runner.BINARY, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1},
        machine=MACHINE, boot="intel_iommu=on")
    assert done.returncode == 0 and "2 passed" in done.stdout, done.stdout
