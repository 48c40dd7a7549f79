"""Whatever befalls an output, each flow that it delivers means what it did when it came."""

import pytest

from support import archives, certificates, live, openssl
from support.connections import serve
from support.decoder import split_messages
from support.kafka import START_SOON, Cluster
from support.reloading import Isp, Loopback, Wire
from support.runner import wait_for
from support.trial import READERS, Collector, Trial


def split_sessions(octets):
    """Those that follow one another, as where a sequence begins anew."""
    sessions, begun = [b""], set()
    for each in split_messages(octets):
        sequence, domain = each[8:12], each[12:16]
        if domain in begun and not any(sequence):
            sessions.append(b"")
            begun.clear()
        sessions[-1] += each
        begun.update([domain] if any(sequence) else [])
    return sessions


def files_of(folder):
    return lambda: [archives.content(each) for each in archives.files_in(folder).values()]


@pytest.mark.parametrize("seed", range(3))
def test_through_the_kernel(isp, cleanup, tmp_path, seed):
    trial = Trial(isp, seed)
    trial.add_collector("udp", Collector(cleanup, isp._socket("127.0.0.1")), rate_limit="4kB",
                        queue="1KiB")
    for form in READERS:
        small = {"format": form, "reconnect": "10ms", "queue": "2KiB"}
        trial.add_collector(f"spooled-{form}", Collector(cleanup), **small)
        trial.add_collector(f"tight-{form}", Collector(cleanup), **small, spool="8KiB")
        trial.add_collector(f"lossy-{form}", Collector(cleanup), **small, spool=0)
        server = serve(cleanup, tls=certificates.server())
        trial.add(f"tls-{form}", lambda server=server: [
            bytes(each.octets) for each in server.connections],
            url=server.url, format=form, tls=certificates.settings())
        (tmp_path / f"file-{form}").mkdir()
        trial.add(f"file-{form}", files_of(tmp_path / f"file-{form}"),
                  url=f"file:file-{form}/flows", format=form)
        trial.add(f"archive-{form}", files_of(tmp_path / form), url=f"file:{form}/%s.zst",
                  format=form, rotate_size="2KiB")
    trial.run(150)

    for form in READERS:
        assert trial.counted(f"spooled-{form}", "spooled_records") > 0
        assert trial.counted(f"spooled-{form}", "dropped_records") == 0
        assert trial.counted(f"archive-{form}", "files") > 5
    assert trial.counted("udp", "dropped_records") > 0
    assert sum(trial.counted(name, "recovered_records") for name in trial.outputs) > 0
    assert sum(trial.counted(f"lossy-{form}", "dropped_records") for form in READERS) > 0


@pytest.mark.parametrize("form", READERS)
def test_through_kafka(isp, cleanup, tmp_path, form):
    trial, cluster = Trial(isp, 4), Cluster(cleanup, tmp_path)

    def sessions():
        messages = cluster.messages()
        if form == "ipfix":
            return [each.value for each in messages]
        return [b"\n".join(each.value for each in messages if each.key == key)
                for key in {each.key for each in messages}]

    trial.add("out", sessions, url=cluster.url, format=form, kafka=START_SOON, queue="2KiB",
              **{"by": ["sourceIPv4Address"], "buckets": 3} if form == "ipfix" else {})
    trial.run(80)


def test_through_dtls(isp, cleanup, tmp_path):
    trial, servers = Trial(isp, 5), []

    def next_server():
        servers.append(cleanup.enter_context(
            openssl.Server(tmp_path, live.free_endpoint("127.0.0.1"), "dtls1_2")))
        trial.add("out", sessions, url=servers[-1].url, tls=certificates.settings())

    def sessions():
        sent = trial.counted("out", "octets")
        wait_for(lambda: sum(len(each.octets) for each in servers) == sent, "all messages")
        return [session for each in servers for session in split_sessions(each.octets)]

    next_server()
    trial.at_restart.append(next_server)
    trial.run(80)


@pytest.mark.parametrize("network", [Wire, Loopback])
def test_through_a_rate_limit_with_refreshes(weir, cleanup, namespace, network):
    isp = Isp(weir, cleanup, Wire(namespace) if network is Wire else Loopback())
    trial, collector = Trial(isp, 6), Collector(cleanup, isp._socket(isp.network.collector))
    sessions = []

    def end_session():
        sessions.extend(collector.read())
        collector.sessions.clear()

    trial.add_collector("out", collector, rate_limit="4kB", queue="1KiB",
                        template_refresh_messages=5, **isp.network.link)
    trial.sessions["out"] = lambda: sessions
    trial.at_restart.append(end_session)
    trial.run(120)
    assert trial.counted("out", "dropped_records") > 0
