"""librdkafka's mock broker, in this process, so that its work is not counted as Weir's."""

import contextlib
import ctypes
import threading
from collections.abc import Iterator
from ctypes import c_char_p, c_int, c_size_t, c_void_p
from typing import Any

TOPIC = "flows"
PARTITIONS = 64  # the mock keeps only the latest 5 MB of each


def _call(name: str, result: Any, *arguments: object) -> Any:
    function = getattr(ctypes.CDLL("librdkafka.so.1"), f"rd_kafka_{name}")
    function.restype = result
    return function(*arguments)


@contextlib.contextmanager
def broker() -> Iterator[str]:
    """The address of one with an empty topic."""
    settings = c_void_p(_call("conf_new", c_void_p))
    _call("conf_set", c_int, settings, b"log_level", b"0", None, c_size_t(0))
    host = c_void_p(_call("new", c_void_p, 0, settings, None, c_size_t(0)))
    cluster = c_void_p(_call("mock_cluster_new", c_void_p, host, 1))

    def destroy() -> None:
        _call("mock_cluster_destroy", None, cluster)
        _call("destroy", None, host)

    try:
        _call("mock_topic_create", c_int, cluster, TOPIC.encode(), PARTITIONS, 1)
        yield _call("mock_cluster_bootstraps", c_char_p, cluster).decode()
    finally:
        threading.Thread(target=destroy).start()  # it sleeps for a second
