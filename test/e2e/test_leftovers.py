"""What a crash or a removed output leaves behind."""

import fcntl
import json
import os

import pytest

from support import config, connections, control, live
from support.connections import Server, bound
from support.ipfix import Exporter
from support.runner import wait_for
from support.traffic import SMALL, small


def archive(loop, name, **output):
    return config.simple(live.url(loop.input), f"file:flows/%Y/{name}",
                         output={"rotate": "366d", "flush": "2ms", **output})


def parts(weir):
    return list(weir.directory.glob("flows/*/*.part"))


@pytest.mark.parametrize("name, output", [
    ("%s.ipfix", {}), ("%s.json", {"format": "json"}),
    *((f"%m%d.ipfix.{each}", {"compression": each}) for each in ("zstd", "gzip", "bzip2"))])
def test_a_part_file_is_cut_back_and_finished(weir, loop, name, output):
    settings = archive(loop, name, **output)
    running = weir.start(settings)
    sizes = [0]
    for number in (1, 2):
        loop.send_small(number)
        wait_for(lambda: control.ask(weir, "stats")["outputs"]["out"]["records"] == number, "it")
        sizes.append(parts(weir)[0].stat().st_size)
    running.kill()
    part, = parts(weir)
    os.truncate(part, sizes[2] - 3)
    running = weir.start(settings)
    running.wait_for_log("finished the archive file")
    result = running.stop()
    assert (result.losses, result.counters["leftovers"]["finished_files"]) == ({}, 1)
    whole = part.with_suffix("")
    assert not parts(weir) and whole.stat().st_size == sizes[1]
    records = (map(json.loads, whole.read_text().splitlines()) if "format" in output
               else weir.dump(whole))
    assert [each["octetDeltaCount"] for each in records if "octetDeltaCount" in each] == [1]


def test_a_part_file_that_is_in_use_damaged_or_foreign_stays(weir, loop, cleanup):
    (weir.directory / "flows").mkdir()
    names = "flows/2020/1.ipfix.part", "flows/2020/2.ipfix.part", "flows/2020/3.other.part"
    good = Exporter().send(SMALL, *small(1)).payload
    content = good + bytes(48) + good
    used, *_ = (weir.write(name, content) for name in names)
    fcntl.flock(cleanup.enter_context(used.open()), fcntl.LOCK_EX)
    running = weir.start(archive(loop, "%s.ipfix"))
    running.wait_for_log("weir dump")
    result = running.stop()
    assert result.losses == {"leftovers.stranded_files": 1} and "2.ipfix.part" in result.stderr
    assert [each.read_bytes() for each in parts(weir)] == [content] * 3


def test_the_spool_of_a_removed_output_is_reported_and_can_be_sent_on(weir, loop, cleanup):
    away = cleanup.enter_context(Server(bound("127.0.0.1")))
    settings = {**loop.settings(url=away.url, linger="10ms"), "state_dir": "state"}
    witness = loop.add_witness(settings)
    running = weir.start(weir.write("weir.conf", config.render(settings)))
    loop.send_small(1, 2, 3)
    witness.wait_for_flows(3)
    spool = weir.directory / "state/spool/out"
    wait_for(lambda: list(spool.iterdir()), "the spool")
    assert "is using" in weir.command("resend", spool, away.url, status=1).stderr

    del settings["outputs"][0], settings["pipelines"][0]
    weir.write("weir.conf", config.render(settings))
    weir.command("ctl", "reload")
    running.wait_for_log("weir resend")
    assert control.ask(weir, "stats")["leftovers"]["stranded_spools"] == 1
    assert "must be that of" in weir.command("resend", spool, witness.url, status=1).stderr
    collector = connections.serve(cleanup)
    weir.command("resend", spool, collector.url)
    assert collector.wait_for_end().column("octetDeltaCount") == [1, 2, 3]
    wait_for(lambda: control.ask(weir, "stats")["leftovers"]["stranded_spools"] == 0, "that")
    assert "holds no spool" in weir.command("resend", spool, collector.url, status=1).stderr
