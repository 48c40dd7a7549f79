"""`weir doctor`, on made-up machines and on this one."""

import json
import lzma
import re
import subprocess

import pytest

from support import config
from support.machine import MELLANOX, Machine
from support.runner import BINARY

CARD = "0000:3b:00.0"
CONNECTX_5, E810, X520, X550, X710, X710_VF = 0x1017, 0x1592, 0x10fb, 0x1563, 0x1572, 0x154c
DDP_FOLDER, DDP = "lib/firmware/intel/ice/ddp", "\1\0\0\0"


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path / "machine")


@pytest.fixture
def doctor(weir, machine):
    """Returns what is not well, as (level, check, message, fix)."""

    def examine(*eal, settings=config.on_port(device=CARD)):
        weir.write("weir.conf", config.render({"eal": ["-l", "5-7"], **settings}))
        before = machine.contents()
        result = weir.command("doctor", "weir.conf", "--json", "--root", machine.root, "--", *eal,
                              status=None)
        assert machine.contents() == before
        report = json.loads(result.stdout)
        levels = [each["level"] for each in report["findings"]]
        assert report["errors"] == levels.count("error")
        assert report["warnings"] == levels.count("warning")
        assert result.status == (1 if report["errors"] else 0)
        assert all((each["level"] == "ok") == (each["fix"] is None) for each in report["findings"])
        return [tuple(each.values()) for each in report["findings"] if each["fix"]]

    return examine


def expect(findings, level, check, message, fix):
    assert [each[:2] for each in findings] == [(level, check)], findings
    assert message in findings[0][2] and fix in findings[0][3], findings


def test_the_report_on_a_machine_with_one_fault(weir, machine):
    machine.card(CARD, driver="i40e")
    weir.write("weir.conf", config.render(config.on_port(device=CARD)))
    result = weir.command("doctor", "weir.conf", "--root", machine.root, "--", "-l", "5-7",
                          status=1)
    assert re.sub(r"\d+ MiB of hugepages", "N MiB of hugepages", result.stdout) == f"""\
error    driver     {CARD} is bound to the driver i40e. Binding it for DPDK takes it from the kernel
         fix        As root: modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci {CARD}
ok       iommu      {CARD} is in the IOMMU group 40
ok       hugepages  N MiB of hugepages are needed, and 1024 MiB are free
ok       hugepages  N MiB of hugepages are needed on NUMA node 1, and 1024 MiB are free
ok       cores      3 workers on processors 5-7
ok       numa       {CARD} is on NUMA node 1, like the workers that poll it
ok       isolation  the workers have processors 5-7 to themselves

1 error, 0 warnings
"""


@pytest.mark.parametrize("card, finding", [
    ({"driver": None}, ("error", "driver", "bound to no driver", f"--bind=vfio-pci {CARD}")),
    ({"group": None}, ("error", "iommu", "in no IOMMU group", "'intel_iommu=on iommu=pt'")),
    ({"driver": "igb_uio"}, ("warning", "iommu", "under UIO", "vfio-pci")),
    ({"vendor": MELLANOX, "model": 0x1007}, ("error", "driver", "keep its", "--bind=mlx4_core")),
    ({"vendor": MELLANOX, "model": CONNECTX_5},
     ("error", "driver", "keep its kernel driver", "--bind=mlx5_core")),
], ids=["unbound", "no-iommu", "uio", "connectx-3-on-vfio", "mellanox-on-vfio"])
def test_bindings(doctor, machine, card, finding):
    machine.card(CARD, **card)
    expect(doctor(), *finding)


def test_a_card_that_is_not_there(doctor):
    expect(doctor(), "error", "driver", f"no PCI device {CARD}", "dpdk-devbind.py --status-dev")


def test_the_iommu_fix_suits_the_machine(doctor, machine):
    machine.card(CARD, group=None)
    machine.write("proc/cmdline", "quiet intel_iommu=on")
    expect(doctor(), "error", "iommu", CARD, "VT-d in the firmware; the kernel has")
    machine.write("proc/cpuinfo", "vendor_id\t: AuthenticAMD")
    expect(doctor(), "error", "iommu", CARD, "AMD-Vi")


def test_an_iommu_group_is_taken_whole(doctor, machine):
    machine.card(CARD)
    machine.card("0000:3a:00.0", driver="pcieport", kind=0x060400)
    machine.card("0000:3b:00.1", driver=None)
    machine.card("0000:3b:00.2")
    assert doctor() == []
    machine.card("0000:3b:00.3", driver="i40e")
    expect(doctor(), "error", "iommu", "group 40 with 0000:3b:00.3,", "--unbind 0000:3b:00.3")


def test_vfio_without_an_iommu(doctor, machine):
    machine.card(CARD)
    machine.write("sys/kernel/iommu_groups/40/name", "vfio-noiommu")
    expect(doctor(), "warning", "iommu", "no-IOMMU mode", "VT-d")


def test_a_mellanox_card_needs_verbs_and_no_iommu(doctor, machine):
    machine.card(CARD, driver="mlx5_core", vendor=MELLANOX, model=CONNECTX_5, group=None)
    expect(doctor(), "error", "driver", "no RDMA verbs device", "modprobe -a mlx5_ib ib_uverbs")
    machine.write(f"sys/bus/pci/devices/{CARD}/infiniband_verbs/uverbs0/dev", "231:192")
    assert doctor() == []


@pytest.mark.parametrize("model, module, cause", [
    (X520, "uio_pci_generic", None), (X710_VF, "igb_uio", None),
    (X710_VF, "uio_pci_generic", "net_iavf does not work with that kernel module"),
    (X710, "uio_pci_generic", "interrupt status"), (X550, "uio_pci_generic", "interrupt status")])
def test_uio_passes_only_where_the_cards_driver_takes_it(doctor, machine, model, module, cause):
    machine.card(CARD, driver=module, model=model)
    warning, *errors = doctor()
    expect([warning], "warning", "iommu", "under UIO", "vfio-pci")
    if cause:
        expect(errors, "error", "driver", cause, f"--bind=vfio-pci {CARD}")
    else:
        assert errors == []


@pytest.mark.parametrize("file, bad, good, cause", [
    ("iommu_groups/40/type", "DMA-FQ", "identity", "iommu=pt"),
    ("security/lockdown", "none [integrity] confidentiality", "[none] integrity", "locked down")])
def test_a_kernel_that_rules_out_uio(doctor, machine, file, bad, good, cause):
    machine.card(CARD, driver="igb_uio")
    machine.write(f"sys/kernel/{file}", bad)
    expect(doctor()[1:], "error", "driver", cause, "vfio-pci")
    machine.write(f"sys/kernel/{file}", good)
    assert doctor()[1:] == []
    expect(doctor("--no-huge")[1:2], "error", "driver", "needs hugepages", "vfio-pci")


@pytest.mark.parametrize("card", [{"vendor": 0x10ec, "model": 0x8139},
                                  {"vendor": MELLANOX, "model": 0x7777, "driver": "mlx5_core"}])
def test_a_card_that_dpdk_has_no_driver_for_gets_a_package_that_exists(doctor, machine, card):
    machine.card(CARD, **card)
    findings = doctor()
    expect(findings, "error", "driver", "none of DPDK's installed drivers", "apt-get install")
    package = re.search(r"install (\S+)", findings[0][3])[1]
    subprocess.run(["apt-cache", "show", package], capture_output=True, check=True)


def test_an_e810_needs_its_ddp_package(doctor, machine):
    machine.card(CARD, model=E810)
    expect(doctor(), "error", "driver", "DDP package", f"/{DDP_FOLDER}")
    assert doctor(settings=config.on_port(device=f"{CARD},safe-mode-support=1")) == []
    machine.write(f"{DDP_FOLDER}/ice.pkg", DDP)
    assert doctor() == []
    machine.write("lib/firmware/updates/intel/ice/ddp/ice.pkg", "<html>")
    expect(doctor(), "error", "driver", "updates/intel/ice/ddp/ice.pkg, which is not a DDP",
           "ice.pkg")


def test_only_the_ddp_packages_that_the_driver_would_open_count(doctor, machine):
    machine.card(CARD, model=E810)
    machine.serial_number(CARD, 0xab12)
    for name in ("ice-1.3.30.0.pkg", "ice.pkg.bak", "ice_comms.pkg", "ice-000000000000ab13.pkg"):
        machine.write(f"{DDP_FOLDER}/{name}", DDP)
    (machine.root / DDP_FOLDER / "ice.pkg").symlink_to("removed.pkg")
    expect(doctor(), "error", "driver", "would find none", "ice.pkg")
    machine.write(f"{DDP_FOLDER}/ice-000000000000ab12.pkg", DDP)
    assert doctor() == []


def test_a_compressed_ddp_package_counts_only_if_dpdk_can_unpack_it(doctor, machine):
    machine.card(CARD, model=E810)
    (machine.root / DDP_FOLDER).mkdir(parents=True)
    (machine.root / DDP_FOLDER / "ice.pkg.xz").write_bytes(lzma.compress(DDP.encode()))
    libraries = subprocess.run(["ldd", BINARY], capture_output=True, text=True, check=True).stdout
    assert (doctor() == []) == ("libarchive" in libraries)


def test_each_member_of_a_bond_is_examined(doctor, machine):
    machine.card(CARD)
    machine.card("0000:3b:00.1", driver="i40e", group=41)
    settings = config.on_port(members=[CARD, "0000:3b:00.1"], bond="lacp")
    expect(doctor(settings=settings), "error", "driver", "3b:00.1 is bound to", "vfio-pci")
    machine.card("0000:3b:00.2", model=X520, group=42)
    settings["ports"][0]["members"][1] = "0000:3b:00.2"
    expect(doctor(settings=settings), "error", "driver", "net_i40e and net_ixgbe", "same driver")
    machine.card("0000:3b:00.3", node=0, group=43)
    settings["ports"][0]["members"][1] = "0000:3b:00.3"
    expect(doctor(settings=settings)[:1], "error", "hugepages", "on NUMA node 0", "node0")


def test_a_named_ddp_package_must_be_there(doctor, machine):
    """Before 24.11, DPDK refuses the argument itself."""
    machine.card(CARD, model=E810)
    machine.write(f"{DDP_FOLDER}/ice.pkg", DDP)
    expect(doctor(settings=config.on_port(device=f"{CARD},ddp_pkg_file=/absent.pkg")),
           "error", "driver", CARD, "ice.pkg")


def test_a_virtual_device_needs_a_driver(doctor):
    expect(doctor(settings=config.on_port(device="net_absent0")), "error", "driver",
           "knows net_absent0", "librte-net-absent")


@pytest.mark.parametrize("free", [(0, 0), (512, 3)], ids=["none", "on-the-other-node"])
def test_the_hugepage_fix_is_just_enough(doctor, machine, free):
    machine.card(CARD)
    machine.hugepages(*free, held=100)
    findings = doctor()
    expect(findings, "error", "hugepages", f"on NUMA node 1, and {2 * free[1]} MiB are free",
           "> /sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages")
    pages = int(re.search(r"echo (\d+) ", findings[0][3])[1]) - 100
    machine.hugepages(free[0], pages)
    assert doctor() == []
    machine.hugepages(free[0], pages - 1)
    assert [each[:2] for each in doctor()] == [("error", "hugepages")]


@pytest.mark.parametrize("options, finding", [
    ("-m 2048",
     ("error", "hugepages", "2048 MiB of hugepages are needed on NUMA node 1", "echo 1024 >")),
    ("--socket-mem 64,512",
     ("error", "hugepages", "64 MiB of hugepages are needed on NUMA node 0", "echo 32")),
    ("--numa-mem 64,512",
     ("error", "hugepages", "64 MiB of hugepages are needed on NUMA node 0", "echo 32")),
    ("--no-huge", ("warning", "hugepages", "not in hugepages", "--no-huge")),
    ("-l 5,16-17", ("error", "cores", "no processors 16-17 online", "among processors 1-7.")),
    ("--lcores (0-3)@(5,6)", ("warning", "cores", "4 workers on processors 5-6 have to", "-l")),
    ("--lcores 0@5,1@5", ("warning", "cores", "2 workers on processor 5 have to", "-l")),
], ids=lambda value: value if isinstance(value, str) else "")
def test_eal_options(doctor, machine, options, finding):
    machine.card(CARD)
    expect(doctor(*options.split()), *finding)


@pytest.mark.parametrize("options", ["-c 0xe0", "-l 7,5,6", "--lcores 5-7", "--lcores=0@5,(6,7)"])
def test_ways_to_name_the_same_processors(doctor, machine, options):
    machine.card(CARD)
    machine.isolate("", "(null)", "ffff")
    expect(doctor(*options.split()), "warning", "isolation", "other tasks on processors 5-7",
           "Boot with 'isolcpus=5-7 nohz_full=5-7 irqaffinity=0-4,8-15'.")


def test_isolation_keeps_what_is_isolated(doctor, machine):
    machine.card(CARD)
    machine.isolate("2,5", "5-7", "ff1b")
    expect(doctor(), "warning", "isolation", "other tasks on processors 6-7", "'isolcpus=2,5-7'")


def test_processor_0_is_the_kernels(doctor, machine):
    machine.card(CARD, node=-1)
    expect(doctor("-l", "0"), "warning", "isolation", "processor 0", "among processors 1-7.")


def test_workers_on_the_wrong_node(doctor, machine):
    machine.card(CARD, node=0)
    machine.hugepages(512, 0)
    expect(doctor(), "warning", "numa", "node 0, but is polled from processors 5-7",
           "among processors 1-3.")


def test_only_a_ports_own_lcores_need_be_near_it(weir, doctor, machine):
    machine.card(CARD)
    machine.isolate("2,5", "2,5", "1")
    settings = config.on_port(device=CARD)
    settings["ports"][0]["lcores"] = [1]
    assert doctor("--lcores", "0@2,1@5", settings=settings) == []
    expect(doctor("--lcores", "0@5,1@2", settings=settings), "warning", "numa",
           "polled from processor 2", "'lcores'")
    assert "1 in its 'lcores'" in weir.command("doctor", "weir.conf", status=2).stderr


def test_hyper_threads(doctor, machine):
    machine.card(CARD)
    machine.isolate("4-15", "4-15", "f")
    expect(doctor("-l", "5,6,13"), "warning", "cores", "processors 5,13 share cores", "-l")


def test_no_processor_is_left(doctor, machine):
    machine.write("sys/devices/system/cpu/online", "0-1")
    expect(doctor("-l", "0-1", settings=config.simple()), "warning", "cores",
           "leave no processor", "among processor 1.")


def test_a_virtual_port_needs_its_interface_and_no_hugepages(doctor, machine):
    machine.hugepages(0, 0)
    settings = config.on_port(device="net_af_packet0,iface=eth7")
    expect(doctor(settings=settings), "error", "driver", "no interface 'eth7'", "ip link")
    machine.write("sys/class/net/eth7/mtu", 1500)
    assert doctor(settings=settings) == []


def test_small_socket_buffers(doctor, machine):
    settings = config.simple("udp://127.0.0.1:4739")
    assert doctor(settings=settings) == []
    machine.write("proc/sys/net/core/rmem_max", 212992)
    expect(doctor(settings=settings), "warning", "sockets", "208 KiB", "rmem_max=33554432")
    assert doctor(settings=config.simple("tcp://127.0.0.1:4739")) == []


def test_a_survey(weir, machine):
    machine.card(CARD, driver="ice", group=None)
    machine.card("0000:00:17.0", driver="ahci", group=None, kind=0x010601)
    report = json.loads(weir.command("doctor", "--json", "--root", machine.root).stdout)
    assert [(each["level"], each["message"]) for each in report["findings"]] == [
        ("ok", f"{CARD} is bound to the driver ice, on NUMA node 1"),
        ("warning", "the IOMMU is off, and DPDK needs it for an Intel card"),
        ("ok", "1024 MiB of hugepages are free"),
        ("ok", "node 0 has processors 0-3,8-11, and 0 MiB of free hugepages"),
        ("ok", "node 1 has processors 4-7,12-15, and 1024 MiB of free hugepages"),
        ("ok", "the kernel isolates processors 5-7")]


def test_this_machine_can_run_a_virtual_port(weir):
    weir.write("weir.conf", config.render(config.on_port()))
    assert "1 worker on processor" in weir.command("doctor", "weir.conf").stdout


@pytest.mark.parametrize("arguments, status, message", [
    ("absent.conf", 2, "absent.conf"),
    ("weir.conf -- -l five", 2, "the EAL option -l cannot be 'five'"),
    ("weir.conf -- --lcores (0-1@2", 2, "--lcores cannot be"),
    ("weir.conf -- -a 3b:00.0", 2, "leave out the EAL options -a and -b"),
    ("-- -l 1", 2, "name one"),
    ("--root absent", 1, "no sysfs under 'absent'")])
def test_wrong_usage(weir, arguments, status, message):
    weir.write("weir.conf", config.render(config.on_port()))
    result = weir.command("doctor", *arguments.split(), status=status)
    assert message in result.stderr and result.stdout == ""
