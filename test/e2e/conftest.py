"""Fixtures for all end-to-end tests. $WEIR names the binary; the default is build/weir."""

import contextlib
import re
import zlib

import pytest

pytest.register_assert_rewrite("support")

from support import drivers, netns, reloading, runner  # noqa: E402
from support.clock import Clock, build_library  # noqa: E402
from support.loop import Loop  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true",
                     help="of each test's cases run one, unless it is marked every_case")
    parser.addoption("--one-per-file", action="store_true", help="of each file run one case")
    parser.addoption("--few-drivers", action="store_true",
                     help="hide the DPDK drivers that no test uses")
    parser.addoption("--soak-step", type=int, default=1200, metavar="SECONDS",
                     help="how much of the soak's week passes between two rounds of traffic")


def pytest_configure(config):
    if config.getoption("--few-drivers") and not hasattr(config, "workerinput"):
        drivers.hide_unused()


def one_of_each(items, group_of):
    groups = {}
    for item in items:
        groups.setdefault(group_of(item), []).append(item)
    # By the name, so that the choice is the same each time, yet not always the first parameter.
    return [cases[zlib.crc32(name.encode()) % len(cases)] for name, cases in groups.items()]


def spread_out(items):
    """xdist gives each process a run of neighbours, so a file of slow tests would end long after
    the rest. Those that share a fixture with their file stay there."""
    def is_movable(item):
        return item.get_closest_marker("slow") and all(
            each[-1].scope != "module" for each in item._fixtureinfo.name2fixturedefs.values())

    slow = [item for item in items if is_movable(item)]
    others = [item for item in items if not is_movable(item)]
    places = {item: n / len(others) for n, item in enumerate(others)}
    # Multiples of the golden ratio lie far from their neighbours. None is left for the end.
    places |= {item: 0.8 * (n * 0.618034 % 1) for n, item in enumerate(slow)}
    return sorted(items, key=places.get)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    chosen = items
    if config.getoption("--one-per-file"):
        chosen = one_of_each(items, lambda item: item.nodeid.partition("::")[0])
    elif config.getoption("--one-case"):
        chosen = one_of_each(items, lambda item: item.nodeid if item.get_closest_marker(
            "every_case") else item.nodeid.partition("[")[0])
    config.hook.pytest_deselected(items=list(set(items) - set(chosen)))
    items[:] = spread_out(chosen)


def pytest_sessionstart():
    if not runner.BINARY.is_file():
        raise pytest.UsageError(f"there is no {runner.BINARY}: run scripts/build, or set $WEIR")


@pytest.fixture(scope="session", autouse=True)
def runtime_directory(tmp_path_factory):
    """Keeps the default control sockets apart from the machine's and from other tests'."""
    directory = tmp_path_factory.mktemp("run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RUNTIME_DIRECTORY", str(directory))
        yield directory


@pytest.fixture
def cleanup():
    """Closes whatever a test enters into it, however the test ends."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def weir(tmp_path, cleanup):
    return runner.Weir(tmp_path, cleanup)


@pytest.fixture(scope="session")
def is_sanitized():
    return re.search(rb"__[at]san_init", runner.BINARY.read_bytes()) is not None


@pytest.fixture
def capped(weir, is_sanitized):
    """Weir runs under a memory cap, unless a sanitizer needs the room."""
    weir.wrapper = [] if is_sanitized else runner.LIVE_CAP


@pytest.fixture
def loop(cleanup):
    return Loop(cleanup)


@pytest.fixture(scope="session")
def hanging_library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("calls"), "hanging_calls")


@pytest.fixture
def hang(weir, hanging_library):
    """While this file exists, so does the trouble of support/hanging_calls.cpp."""
    flag = weir.write("hang", "")
    (weir.directory / "hanging").mkdir()
    weir.wrapper = ["env", f"LD_PRELOAD={hanging_library}", f"HANG={flag}"]
    return flag


@pytest.fixture(scope="session")
def clock_library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("clock"))


@pytest.fixture
def clock(clock_library, tmp_path):
    return Clock(clock_library, tmp_path / "clock")


@pytest.fixture
def isp(weir, cleanup):
    return reloading.Isp(weir, cleanup)


@pytest.fixture(params=[1, 2], ids=["one-lcore", "two-lcores"])
def lcores(request):
    return request.param


@pytest.fixture
def namespace(cleanup):
    """Makes network namespaces, or skips the test."""

    def make():
        try:
            return cleanup.enter_context(netns.Namespace())
        except PermissionError:
            pytest.skip("needs the right to make network namespaces")

    return make


@pytest.fixture
def site(weir, cleanup):
    pytest.importorskip("prometheus_client")
    from support.web import Site
    return Site(weir, cleanup)
