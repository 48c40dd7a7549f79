"""scripts/packages leaves the services of what it installs disabled."""

import subprocess

import pytest

from support.paths import ROOT

# What a package's script does with its service, at the installation and at each upgrade.
CONFIGURE = """
    if deb-systemd-helper --quiet was-enabled probe.service; then
        deb-systemd-helper enable probe.service
    else
        deb-systemd-helper update-state probe.service
    fi"""


@pytest.mark.parametrize("first_path, is_enabled", [("", True),
                                                    (f"{ROOT}/scripts/no-services:", False)],
                         ids=["plain-apt", "scripts-packages"])
def test_a_service_stays_disabled_even_after_an_upgrade(tmp_path, first_path, is_enabled):
    for folder in ("lib/systemd/system", "etc/systemd/system", "var/lib/systemd"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "lib/systemd/system/probe.service").write_text(
        "[Install]\nWantedBy=multi-user.target\n")
    for path in (first_path, ""):
        subprocess.run(["/bin/sh", "-ec", CONFIGURE], check=True, env={
            "PATH": f"{path}/usr/sbin:/usr/bin", "DPKG_ROOT": tmp_path,
            "DPKG_MAINTSCRIPT_PACKAGE": "probe"})
    link = tmp_path / "etc/systemd/system/multi-user.target.wants/probe.service"
    assert link.is_symlink() == is_enabled
