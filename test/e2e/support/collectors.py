"""What nfcapd, nfacctd and FastNetMon conclude from flows. Start them within a namespace."""

import contextlib
import os
import re
import signal
import subprocess
from collections import defaultdict
from datetime import datetime

from . import oracles
from .oracles import output_of

ADDRESS = "127.0.0.1"


def _summed(rows):
    totals = defaultdict(lambda: (0, 0))
    for router, octets, packets in rows:
        totals[router] = (totals[router][0] + int(octets), totals[router][1] + int(packets))
    return dict(totals)


def _timed(rows):
    return {router: tuple(datetime.fromisoformat(each).timestamp() for each in times)
            for router, *times in rows}


class Nfcapd(oracles.Nfcapd):
    def __init__(self, directory, port):
        super().__init__(directory, ADDRESS, port)

    def totals(self):
        """Stops it, and returns the scaled octets and packets of each router."""
        return _summed(self._rows("%ra|%byt|%pkt"))

    def times(self):
        """Stops it, and returns the start and end of each router's last flow, in seconds."""
        return _timed(self._rows("%ra|%ts|%te"))

    def conversations(self):
        """Stops it, and returns the scaled octets and packets of each source and destination."""
        return _summed(((src, dst), octets, packets)
                       for src, dst, octets, packets in self._rows("%sa|%da|%byt|%pkt"))

    def _rows(self, columns):
        self.wait_until_idle()
        self.stop()
        lines = output_of("nfdump", "-R", self.flows, "-q", "-N", "-6", "-o",
                          f"fmt:{columns}").stdout.splitlines()
        return [list(map(str.strip, line.split("|"))) for line in lines if "|" in line]


class Nfacctd(oracles.Listener):
    def __init__(self, directory, port, keeps_times=False, address=ADDRESS, keeps_ends=False):
        self._pipe = directory / "nfacctd.pipe"
        keys = "peer_src_ip" + ", timestamp_start, timestamp_end" * keeps_times
        keys += ", src_host, dst_host" * keeps_ends
        (directory / "nfacctd.conf").write_text(
            f"nfacctd_ip: {address}\nnfacctd_port: {port}\nnfacctd_renormalize: true\n"
            f"plugins: memory\naggregate: {keys}\nimt_path: nfacctd.pipe\n"
            "plugin_pipe_size: 50000000\npidfile: nfacctd.pid\n")
        super().__init__(["setsid", "nfacctd", "-f", "nfacctd.conf"], directory, "nfacctd", port)

    def __exit__(self, *_):
        """Its plugin is a process of its own."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        super().__exit__()

    def totals(self):
        """As in Nfcapd."""
        return _summed((router, octets, packets) for router, packets, octets in self._rows())

    def times(self):
        return _timed(row[:3] for row in self._rows())

    def conversations(self):
        return _summed(((src, dst), octets, packets)
                       for _, src, dst, packets, octets in self._rows())

    def is_idle(self):
        """Its plugin never hears of flows that came before it had opened its pipe."""
        if not self._pipe.exists() or not super().is_idle():
            return False
        plugin, = self.directory.glob("nfacctd.pid-memory-*")
        return oracles.is_asleep(int(plugin.read_text()))

    def _rows(self):
        self.wait_until_idle()
        # The client at times reads past the answer, and prints a row without a router.
        # A real one stays.
        for _ in range(50):
            lines = subprocess.run(["pmacct", "-s", "-O", "csv", "-p", self._pipe.name], text=True,
                                   cwd=self.directory, capture_output=True).stdout.splitlines()
            rows = [line.split(",") for line in lines[1:]]
            if lines and lines[0].startswith("PEER_SRC_IP") and all(row[0] for row in rows):
                break
        return rows


class FastNetMon(oracles.Listener):
    """It watches its namespace's own addresses, and reports to nobody."""

    def __init__(self, directory, port, threshold_pps):
        settings = {
            "disable_usage_report": "on", "enable_api": "off", "prometheus": "off",
            "netflow": "on", "netflow_host": ADDRESS, "netflow_port": port,
            "enable_ban": "on", "ban_for_pps": "on", "threshold_pps": threshold_pps,
            "ban_details_records_count": 1, "average_calculation_time": 2,
            "monitor_local_ip_addresses": "off", "notify_script_path": "/bin/true",
            "process_incoming_traffic": "on", "process_outgoing_traffic": "on",
            "networks_list_path": directory / "networks", "white_list_path": directory / "none",
            "cli_stats_file_path": directory / "v4", "cli_stats_ipv6_file_path": directory / "v6"}
        (directory / "networks").write_text("203.0.113.0/24\n")
        (directory / "fastnetmon.conf").write_text(
            "".join(f"{name} = {value}\n" for name, value in settings.items()))
        super().__init__(
            ["fastnetmon", "--configuration_file", "fastnetmon.conf", "--disable_pid_logic",
             "--log_file", directory / "fastnetmon.log"], directory, "fastnetmon", port)

    def alarms(self):
        """The addresses that it has found under attack."""
        log = (self.directory / "fastnetmon.log").read_text(errors="replace")
        return set(re.findall(r"(?:ban client: |Attack with direction: \w+ IP: )([\d.]+)", log))
