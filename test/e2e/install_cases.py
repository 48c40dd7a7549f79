"""The Debian package, and the tree of `meson install`. scripts/test-install builds and runs these.

$WEIR is the installed binary, in `installed/usr/bin`; the package lies beside `installed`.
"""

import contextlib
import json
import os
import platform
import re
import shutil
import subprocess

import pytest

from support import capture, config, fresh_debian, model
from support.decoder import Stream, bag
from support.fresh_debian import CARD, FreshDebian
from support.paths import ROOT
from support.runner import BINARY

INSTALLED = BINARY.parents[2]
BUILT = INSTALLED.parent
CONFIG = "/etc/weir/weir.conf"
EXAMPLES = "/usr/share/doc/weir/conf"
TRAFFIC = ["--hosts", "--records", "3000", "--seed", "7", "--start", "1700000040"]
MAIN_JOB = [config.select(f"httpRequestHost ~ file('{EXAMPLES}/video.patterns')"),
            config.aggregate(["bgpDestinationAsNumber"])]
NET_ADMIN, NET_RAW, IPC_LOCK = 1 << 12, 1 << 13, 1 << 14

# For each drop-in, the nearest virtual port on the interface "shared", and its capabilities. tap
# takes the same flow rules as mlx5, but has a device file of its own.
SHARED_INTERFACES = {
    "af_packet.conf": ({"device": "net_af_packet0,iface=shared"},
                       NET_ADMIN | NET_RAW | IPC_LOCK, ""),
    "mlx5.conf": ({"device": "net_tap0,remote=shared", "isolate": True, "rx_descriptors": 256},
                  NET_ADMIN | NET_RAW, "DeviceAllow=/dev/net/tun rw")}


def tool(*arguments, **environment):
    done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                          env={**os.environ, **environment})
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture
def traffic(weir):
    weir.gen("--output", "gen.pcap", *TRAFFIC)
    return capture.read_pcap(weir.directory / "gen.pcap")


@pytest.fixture
def aggregates(traffic):
    """What the main job must make of the traffic."""
    video = [flow for flow in Stream(each.payload for each in traffic).values()
             if flow["httpRequestHost"].startswith("video.")]
    assert video
    return bag(model.aggregate(video, [model.field("bgpDestinationAsNumber")], model.sums()))


def test_the_installed_tree_runs_the_main_job(weir, aggregates):
    result = weir.bench(INSTALLED / EXAMPLES[1:] / "dpdk.conf", weir.directory / "gen.pcap")
    assert bag(result.sent("planning").flows) == aggregates
    assert result.counters["outputs"]["archive"]["records"] == 3000


def test_installing_again_keeps_the_configuration(tmp_path):
    target = shutil.copytree(INSTALLED / "etc", tmp_path / "etc") / "weir/weir.conf"
    target.write_text("mine")
    tool(ROOT / "packaging/install-config", INSTALLED / CONFIG[1:], CONFIG, DESTDIR=tmp_path)
    assert target.read_text() == "mine"


@pytest.mark.parametrize("page", ["man1/weir.1", "man5/weir.conf.5"])
def test_man_pages(page):
    text = tool("man", "--warnings", "--local-file", INSTALLED / "usr/share/man" / page)
    assert CONFIG in text and "warning:" not in text


def test_the_binary_is_hardened():
    assert {"__stack_chk_fail", "__memcpy_chk"} <= set(re.findall(r"\w+", tool("nm", "-D", BINARY)))
    assert "BIND_NOW" in tool("readelf", "--dynamic", BINARY)


def test_every_drop_in_is_run_below():
    assert {path.name for path in (INSTALLED / "usr/share/weir").glob("*.conf")} == {
        "vfio.conf", *SHARED_INTERFACES} | {"keepalived.conf"}  # which test_pair.py runs


@pytest.mark.parametrize("drop_in, exposure", [
    (None, 17), ("vfio.conf", 20), ("mlx5.conf", 27), ("af_packet.conf", 25)])
def test_the_unit_is_sound_and_hardened(tmp_path, drop_in, exposure):
    unit = tmp_path / "weir.service"
    unit.write_text((INSTALLED / "usr/lib/systemd/system/weir.service").read_text()
                    .replace("=/usr/bin/weir", f"={BINARY}"))
    if drop_in:
        (tmp_path / "weir.service.d").mkdir()
        shutil.copy(INSTALLED / "usr/share/weir" / drop_in, tmp_path / "weir.service.d")
    assert tool("systemd-analyze", "verify", unit, MANPATH=INSTALLED / "usr/share/man") == ""
    tool("systemd-analyze", "security", "--offline=true", f"--threshold={exposure}", unit)


def test_the_container_runs_without_root(tmp_path, namespace):
    def buildah(*words):
        return tool("buildah", "--storage-driver=vfs", f"--root={tmp_path}/images",
                    f"--runroot={tmp_path}/run", *words, BUILDAH_ISOLATION="chroot").strip()

    if os.geteuid() != 0:
        pytest.skip("needs root")
    tool("mmdebstrap", "--quiet", "--variant=minbase", "--mode=unshare",
         platform.freedesktop_os_release()["VERSION_CODENAME"], tmp_path / "base.tar")
    base = buildah("from", "scratch")
    buildah("add", base, tmp_path / "base.tar", "/")
    buildah("commit", "--rm", base, "base")
    (tmp_path / "context").mkdir()
    shutil.copy(next(BUILT.glob("weir_*_amd64.deb")), tmp_path / "context")
    # Its own limits are higher than some machines allow.
    limits = "--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"
    buildah("build", *limits, "--build-arg=BASE=localhost/base", "--tag=weir",
            f"--file={ROOT}/packaging/Containerfile", tmp_path / "context")
    image = json.loads(buildah("inspect", "--type=image", "weir"))["OCIv1"]["config"]
    container = buildah("from", *limits, "localhost/weir")
    with namespace().entered():
        printed = buildah("run", container, "timeout", "60", "bash", "-ec", """
            id -u
            "$@" &
            until weir ctl stats >/dev/null 2>&1; do sleep 0.1; done
            weir gen --send 127.0.0.2:4739 --records 300 >/dev/null
            kill $! && wait $!
            ls /var/lib/weir""", "-", *image["Entrypoint"], *image["Cmd"])
    assert re.search(r"^4739$", printed, re.M) and re.search(r"routers +300 records", printed)
    assert "nothing lost" in printed and "sessions.state" in printed


def test_lintian_finds_nothing():
    """Debian 12 asks for an init script, but the service relies on systemd for its confinement.
    Later releases have newer standards than those that the one source can name."""
    is_bookworm = platform.freedesktop_os_release()["VERSION_CODENAME"] == "bookworm"
    found = tool("lintian", "--allow-root", "--display-info", "--suppress-tags",
                 "package-supports-alternative-init-but-no-init.d-script" if is_bookworm
                 else "out-of-date-standards-version", *BUILT.glob("*.changes"))
    # Machine code can spell a word such as "wHE".
    assert [line for line in re.findall(r"^[EWI]: .*", found, re.M)
            if not re.search(r"spelling-error-in-binary \S*[a-z][A-Z]", line)] == []


@pytest.fixture(scope="module")
def debian(tmp_path_factory):
    """With the package and DPDK's tools, but nothing that they recommend."""
    [package] = BUILT.glob("weir_*.deb")
    depends = tool("dpkg-deb", "--field", package, "Depends")
    tap_driver = "librte-net-tap" + re.search(r"librte-mempool-ring(\d+)", depends)[1]
    root = tmp_path_factory.mktemp("debian") / "root"
    fresh_debian.bootstrap(root, ["dpdk", "iproute2", tap_driver,
                                  *re.findall(r"(?:^|, )([^ ,\n]+)", depends)])
    shutil.copy(package, root / "weir.deb")
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, root)
        fresh = FreshDebian(root, cleanup)
        fresh.run("sysctl net.core.rmem_max=33554432; dpkg --install /weir.deb")
        yield fresh


def counters_of(debian):
    return json.loads(debian.run("weir ctl stats --json"))


def await_records(debian, name, count):
    """A minute is ample, even for an emulated guest."""
    for _ in range(60):
        if (records := counters_of(debian)["inputs"][name]["records"]) >= count:
            break
        debian.run("sleep 1")
    assert records == count


def expect_confined(debian, capabilities=0):
    status = debian.run("cat /proc/$(systemctl show --value -p MainPID weir)/status")
    fields = dict(re.findall(r"^(\w+):\s+(\S+)", status, re.MULTILINE))
    assert fields["Uid"] == debian.run("id -u weir")
    assert (int(fields["CapEff"], 16), fields["Seccomp"]) == (capabilities, "2")


def test_the_service_from_installing_to_the_main_job(debian, aggregates):
    """It comes first, and so finds the service as the package left it."""
    assert debian.run("systemctl is-active weir; systemctl is-enabled weir") == "active\nenabled"
    expect_confined(debian)
    listeners = re.findall(r"^ *\d+: (\w+):", debian.run("cat /proc/net/{tcp,udp}{,6}"), re.M)
    assert set(listeners) == {"0100007F"}  # 127.0.0.1
    first = debian.run("systemctl show -p MainPID weir")
    default = debian.run(f"cat {CONFIG}")

    debian.write(CONFIG, default.replace("pipelines", "pipelnes"))
    debian.run("systemctl reload weir", status=1)
    assert "did you mean 'pipelines'" in debian.run("journalctl --sync; journalctl -u weir")

    job = config.simple(target="file:/var/lib/weir/video.ipfix", steps=MAIN_JOB)
    job["pipelines"][0]["from"] = ["routers"]
    debian.write(CONFIG, default[:default.index("\noutputs")] + "\n" +
                 config.render({name: job[name] for name in ("outputs", "pipelines")}))
    debian.run("systemctl reload weir")
    assert debian.run("systemctl show -p MainPID weir") == first

    debian.run(f"weir gen --send 127.0.0.1:4739 {' '.join(TRAFFIC)}")
    await_records(debian, "routers", 3000)
    debian.run("systemctl stop weir; sync")
    assert debian.run("systemctl show --value -p Result weir") == "success"
    assert bag(Stream.from_file(debian.root / "var/lib/weir/video.ipfix").flows) == aggregates
    assert (debian.root / "var/lib/weir/sessions.state").is_file()


def test_an_upgrade_of_the_package_hands_over(debian):
    def main_process():
        return debian.run("systemctl show --value -p MainPID weir")

    debian.run("systemctl start weir")
    old = main_process()
    debian.run(f"weir gen --send 127.0.0.1:4739 {' '.join(TRAFFIC)}")
    await_records(debian, "routers", 3000)
    debian.run("dpkg --install /weir.deb")
    assert counters_of(debian)["state"]["restored_tables"] > 0
    assert main_process() not in (old, "0")
    assert debian.run("systemctl show --value -p NRestarts weir; systemctl is-active weir") == (
        "0\nactive")
    expect_confined(debian)
    debian.run("systemctl reload weir; systemctl stop weir")
    assert debian.run("systemctl show --value -p Result weir") == "success"


def link_drop_in(debian, name):
    debian.run(f"""rm -rf /etc/systemd/system/weir.service.d
                   mkdir /etc/systemd/system/weir.service.d
                   ln -s /usr/share/weir/{name} /etc/systemd/system/weir.service.d/
                   systemctl daemon-reload""")


def test_the_service_on_an_intel_card(debian, traffic, aggregates):
    """As docs/deployment.md has it."""
    debian.write(CONFIG, config.render({**config.on_port(MAIN_JOB, CARD), "eal": ["-l", "1"]}))
    findings = json.loads(debian.run(f"weir doctor {CONFIG} --json", status=1))["findings"]
    assert [each["check"] for each in findings if each["level"] == "error"] == [
        "driver", "hugepages"]
    debian.run(f"""echo 'pci {CARD} vfio-pci' >>/etc/dpdk/interfaces
                   echo 'NR_2M_PAGES=128' >>/etc/dpdk/dpdk.conf
                   ln -s /usr/share/weir/60-weir-vfio.rules /etc/udev/rules.d/
                   udevadm control --reload
                   systemctl restart dpdk
                   udevadm trigger --settle --subsystem-match=vfio
                   runuser -u weir -- weir doctor {CONFIG}""")
    link_drop_in(debian, "vfio.conf")
    debian.run("systemctl restart weir")
    expect_confined(debian)

    for datagram in traffic:
        debian.cable.send(capture.frame(datagram))
    await_records(debian, "in", 3000)
    debian.run("systemctl stop weir")
    sent = Stream()
    while len(sent.flows) < sum(aggregates.values()):
        if datagram := capture.parse_frame(debian.cable.recv(2048)):
            sent.feed(datagram.payload)
    assert bag(sent.flows) == aggregates


@pytest.mark.parametrize("drop_in", SHARED_INTERFACES)
def test_the_service_on_an_interface_of_the_kernel(debian, drop_in):
    """The router must find Weir by ARP."""
    port, capabilities, more = SHARED_INTERFACES[drop_in]
    settings = config.on_port()
    settings["ports"][0].update(port)
    debian.write(CONFIG, config.render(settings))
    link_drop_in(debian, drop_in)
    debian.write("/etc/systemd/system/weir.service.d/test.conf", f"[Service]\n{more}")
    debian.run("""modprobe tun
                  chmod a+rw /dev/net/tun
                  ip link add shared type veth peer name router
                  ip address add 192.0.2.1/24 dev router
                  ip link set shared up
                  ip link set router up
                  systemctl daemon-reload
                  systemctl restart weir""")
    expect_confined(debian, capabilities)
    debian.run("weir gen --send 192.0.2.100:4739 --records 300 --rate 300")
    await_records(debian, "in", 300)
    debian.run("systemctl stop weir; ip link delete shared")
    assert debian.run("systemctl show --value -p Result weir") == "success"
