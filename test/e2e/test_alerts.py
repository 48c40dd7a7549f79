"""The rules in conf/alerts.yml, as promtool evaluates them on the series of a real scrape."""

import json
import re
import shutil
import subprocess

import pytest

import bgp
from support import certificates
from support.connections import reserve, url
from support.paths import ROOT

RULES = ROOT / "conf/alerts.yml"
INSTANCE = {"job": "flows", "instance": "weir1:9739"}
EXPORTER = {"input": "in", "exporter": "127.0.1.1"}
MINUTES = 30

# For each alert: the series that goes wrong, its labels, and its values, a minute apart.
TROUBLES = [
    ("WeirDown", "up", {}, "1x9 0x20"),
    ("WeirUnhealthy", "weir_healthy", {}, "1x9 0x20"),
    ("WeirLosingData", "weir_losses_total", {"where": "outputs.out", "reason": "dropped_records"},
     "4x27 5x2"),
    ("WeirLosingData", "weir_losses_total", {"where": "inputs.in", "reason": "kernel_drops"},
     "_x28 5x2"),
    ("WeirOutputDown", "weir_output_up", {"output": "out"}, "1x9 0x20"),
    ("WeirLinkDown", "weir_port_link_up", {"port": "p0"}, "1x9 0x20"),
    ("WeirBondMemberDown", "weir_member_ready", {"port": "p0", "member": "net_null1"}, "1x9 0x20"),
    ("WeirTableNearlyFull", "weir_fill_near_limit",
     {"where": "inputs.in", "table": "open_sessions"}, "0x27 1 0 0"),
    ("WeirCoreBusy", "weir_lcore_busy_seconds_total", {"lcore": "0"}, "0+54x30"),
    ("WeirExporterSilent", "weir_exporter_last_seen_timestamp_seconds", EXPORTER, "0+60x9 540x20"),
    ("WeirExporterClockSkew", "weir_exporter_clock_skew_seconds", EXPORTER, "0x9 -90x20"),
    ("WeirCertificateExpiring", "weir_input_certificate_expiry_timestamp_seconds", {"input": "tls"},
     f"{13 * 86400}x30"),
    ("WeirSpoolStranded", "weir_leftover_stranded_spools", {}, "0x9 1x20"),
    ("WeirPairWithoutActive", "weir_role_standby", {}, "0x9 1x20"),
    ("WeirExporterGone", "weir_exporter_open_sessions", EXPORTER, "1x9 0x20"),
    ("WeirTemplateMissing", "weir_exporter_sessions_without_template", EXPORTER, "0x9 1x20"),
    ("WeirRoutesMissing", "weir_route_loaded_routers", {"route": "dump"}, "1x9 0x20"),
    ("WeirReloadRefused", "weir_reload_last_refused", {}, "0x9 1x20"),
]


def series(name, labels):
    pairs = sorted({**INSTANCE, **dict(labels)}.items())
    return name + "{" + ",".join(f'{label}="{value}"' for label, value in pairs) + "}"


def case(values, alerts):
    """These alerts fire at the end, and no others."""
    return {"interval": "1m",
            "input_series": [{"series": key, "values": each} for key, each in values.items()],
            "promql_expr_test": [{
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": f"{MINUTES}m",
                "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}
                                for alert in alerts]}]}


def promtool(*arguments):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_each_rule_fires_at_its_trouble_alone(site, weir):
    site.settings["ports"] = [{"name": "p0", "bond": "active_backup",
                               "members": ["net_null0,no-rx=1", "net_null1,no-rx=1"],
                               "addresses": ["192.0.2.100/24"]}]
    site.settings["inputs"].append({"name": "tls", "url": url("tls", reserve(site.cleanup)),
                                    "tls": certificates.settings()})
    weir.write("rib.mrt", bgp.mrt_dump({"10.0.0.0/8": [bgp.attributes([64496])]}))
    site.settings["routes"] = [{"name": "dump", "url": "file:rib.mrt"}]
    site.start().router().flows(1)
    metrics = site.scrape_until(lambda metrics: metrics("exporter_records_total", **EXPORTER)
                                and metrics("route_loaded_routers", route="dump")
                                and len(metrics.by("member_ready", "member")) == 2,
                                "the exporter and the link")
    rules = RULES.read_text()
    well = {series(name, labels): "0+60x30" if "last_seen" in name else f"{value:f}x{MINUTES}"
            for (name, labels), value in metrics.samples.items() if name in rules}
    well[series("up", {})] = f"1x{MINUTES}"

    cases = [case(well, [])]
    for alert, name, labels, values in TROUBLES:
        assert series(name, labels) in well
        cases.append(case({**well, series(name, labels): values}, [alert]))
    assert {alert for alert, *_ in TROUBLES} == set(re.findall(r"alert: (\w+)", rules))
    promtool("check", "rules", "--lint-fatal", RULES)
    promtool("test", "rules",
             weir.write("cases.yml", json.dumps({"rule_files": [str(RULES)], "tests": cases})))
