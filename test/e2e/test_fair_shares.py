"""What one sender may cost the others, and what Weir needs of the machine."""

import time

import pytest

from support import config, control, live
from support.ipfix import Exporter, Template
from support.runner import wait_for

TIMED = Template(256, "ingressInterface", "octetDeltaCount", "flowStartSeconds", "flowEndSeconds")


def test_only_the_sender_of_many_long_flows_has_them_placed_whole(weir, loop, cleanup):
    """The other's flows last ten minutes, and come when the first has used up its time."""
    now = int(time.time()) // 60 * 60
    step = config.aggregate(["ingressInterface"], ["octetDeltaCount"], distribution="uniform",
                            grace="1h")
    running = weir.start(config.simple(live.url(loop.input), steps=[step]))
    sound, sound_socket = Exporter(), cleanup.enter_context(live.udp_socket("127.0.0.2"))
    for round in range(1, 11):
        loop.send(loop.exporter.send(TIMED, *[(1, 1020, now - 17 * 3600, now)] * 2000))
        sound_socket.sendto(sound.send(TIMED, *[(2, 10, now - 600, now)] * 100).payload, loop.input)
        wait_for(lambda: control.ask(weir, "stats")["inputs"]["in"]["records"] == 2100 * round,
                 "the records")
    result = running.stop()
    flows = result.file().flows
    assert result.losses == {} and result.step()["coarsened"] > 5000
    assert sum(each["octetDeltaCount"] for each in flows if each["ingressInterface"] == 1) == (
        20000 * 1020)
    assert [each["octetDeltaCount"] for each in flows if each["ingressInterface"] == 2] == (
        [1000] * 10)


@pytest.mark.slow
def test_too_few_descriptors_are_named_by_the_check_and_by_the_error(weir, loop):
    """Not for UBSan, which opens a pipe to check a virtual call, and reports it if that fails."""
    names = [f"out{n}" for n in range(100)]
    settings = {**loop.settings(), "outputs": list(map(config.file_link, names)),
                "pipelines": [config.pipeline("main", ["in"], names)]}
    assert weir.check(settings).stderr == ""
    weir.wrapper = ["prlimit", "--nofile=64"]
    assert "the limit is 64; raise it with 'ulimit -n'" in weir.check(settings).stderr
    error = weir.refuse(settings, status=1).splitlines()[-1]
    assert "64" in error and "LimitNOFILE" in error


@control.needs_root
def test_too_little_locked_memory_and_too_few_threads_are_named_by_the_check(cleanup):
    home = control.open_home(cleanup)
    path = home.write("weir.conf", config.render(config.on_port(device="0000:3b:00.0")))
    user = control.as_user(65534, 65534)
    user[2] = user[2].replace("/proc/self", "prlimit --memlock=65536 --nproc=4 /proc/self")
    warnings = control.run([*user, "check", path], home.directory).stderr
    assert "the limit is 64 KiB" in warnings and "threads, and the limit is 4" in warnings
