"""librdkafka's mock cluster on loopback, or the brokers in $WEIR_KAFKA_BROKERS, with kcat as
producer and consumer."""

import ctypes
import functools
import io
import os
import subprocess
import threading
import uuid
from ctypes import POINTER, c_char_p, c_int, c_int16, c_int32, c_int64, c_size_t, c_void_p
from typing import NamedTuple

import pytest

from . import control
from .decoder import Stream
from .runner import PATIENCE, wait_for

PARTITIONS = 4
RETRY_SOON = ["reconnect.backoff.ms=10", "reconnect.backoff.max.ms=50", "retry.backoff.ms=10"]
# A producer would otherwise look for its topic only after a second.
START_SOON = [*RETRY_SOON, "topic.metadata.refresh.interval.ms=50", "metadata.max.age.ms=600000"]
QUICK = [*RETRY_SOON, "session.timeout.ms=4000", "heartbeat.interval.ms=100",
         "fetch.wait.max.ms=20", "fetch.error.backoff.ms=20"]
_PRODUCER, _CONSUMER = 0, 1
_PRODUCE_REQUEST, _FETCH_REQUEST, _LIST_OFFSETS_REQUEST, _HEARTBEAT_REQUEST = 0, 1, 2, 12
_COMMIT_REQUEST, _COMMITTED_REQUEST = 8, 9


class _Partition(ctypes.Structure):
    _fields_ = [("topic", c_char_p), ("partition", c_int32), ("offset", c_int64)]  # and more


_SIGNATURES = {  # the result, then the arguments
    "conf_new": [c_void_p],
    "conf_set": [c_int, c_void_p, c_char_p, c_char_p, c_char_p, c_size_t],
    "new": [c_void_p, c_int, c_void_p, c_char_p, c_size_t],
    "destroy": [None, c_void_p],
    "committed": [c_int, c_void_p, c_void_p, c_int],
    "topic_partition_list_new": [c_void_p, c_int],
    "topic_partition_list_add": [POINTER(_Partition), c_void_p, c_char_p, c_int32],
    "topic_partition_list_destroy": [None, c_void_p],
    "queue_new": [c_void_p, c_void_p],
    "queue_poll": [c_void_p, c_void_p, c_int],
    "queue_destroy": [None, c_void_p],
    "event_destroy": [None, c_void_p],
    "NewTopic_new": [c_void_p, c_char_p, c_int, c_int, c_char_p, c_size_t],
    "DeleteTopic_new": [c_void_p, c_char_p],
    "CreateTopics": [None, c_void_p, POINTER(c_void_p), c_size_t, c_void_p, c_void_p],
    "DeleteTopics": [None, c_void_p, POINTER(c_void_p), c_size_t, c_void_p, c_void_p],
    "mock_cluster_new": [c_void_p, c_void_p, c_int],
    "mock_cluster_destroy": [None, c_void_p],
    "mock_cluster_bootstraps": [c_char_p, c_void_p],
    "mock_topic_create": [c_int, c_void_p, c_char_p, c_int, c_int],
    "mock_topic_set_error": [None, c_void_p, c_char_p, c_int],
    "mock_coordinator_set": [c_int, c_void_p, c_char_p, c_char_p, c_int32],
    "mock_partition_set_leader": [c_int, c_void_p, c_char_p, c_int32, c_int32],
    "mock_broker_set_down": [c_int, c_void_p, c_int32],
    "mock_broker_set_up": [c_int, c_void_p, c_int32],
    "mock_push_request_errors_array": [None, c_void_p, c_int16, c_size_t, POINTER(c_int)],
}


@functools.cache
def _library():
    return ctypes.CDLL("librdkafka.so.1")


def _call(name, *arguments):
    function = getattr(_library(), f"rd_kafka_{name}")
    function.restype, *function.argtypes = _SIGNATURES[name]
    return function(*(each.encode() if isinstance(each, str) else each for each in arguments))


def _client(kind, settings):
    conf, error = _call("conf_new"), ctypes.create_string_buffer(512)
    for name, value in {"log_level": "0", **settings}.items():
        assert _call("conf_set", conf, name, value, error, len(error)) == 0, error.value
    client = _call("new", kind, conf, error, len(error))
    assert client, error.value
    return client


def counted(weir):
    """The counters of a running Weir's input."""
    return control.ask(weir, "stats", "--config", "weir.conf")["inputs"]["in"]


def new_records(weir):
    """Those that it has not just recalled, if each message has one."""
    counters = counted(weir)
    return counters["records"] - counters["recalled_messages"]


class Message(NamedTuple):
    partition: int
    key: str
    value: bytes

    def alone(self):
        """Decodes the value as a whole stream, but for its sequence number."""
        return Stream([self.value[:8] + bytes(4) + self.value[12:]])


class Cluster:
    """One topic. Given brokers get a new one for each test, and cannot be made to fail."""

    TOPIC = "flows"
    _BROKERS = (1, 2)

    def __init__(self, cleanup, directory):
        self._cleanup, self._directory = cleanup, directory
        self._observers = {}
        self.brokers = os.environ.get("WEIR_KAFKA_BROKERS")
        self._own = None
        self._use_given() if self.brokers else self._start_mock()
        self.url = f"kafka://{self.brokers}/{self.TOPIC}"

    def _start_mock(self):
        self._host = _client(_PRODUCER, {})
        self._own = _call("mock_cluster_new", self._host, len(self._BROKERS))
        assert self._own
        # The mock sleeps for a second before it ends, which no test need wait for.
        self._cleanup.callback(threading.Thread(target=self._destroy).start)
        assert _call("mock_topic_create", self._own, self.TOPIC, PARTITIONS, 1) == 0
        self.brokers = _call("mock_cluster_bootstraps", self._own).decode()

    def _use_given(self):
        self.TOPIC = f"weir-test-{uuid.uuid4().hex}"
        self._host = _client(_PRODUCER, {"bootstrap.servers": self.brokers,
                                         "socket.timeout.ms": "3000"})
        self._cleanup.callback(_call, "destroy", self._host)
        self._administer("CreateTopics", _call("NewTopic_new", self.TOPIC, PARTITIONS, 1, None, 0))
        self._cleanup.callback(
            self._administer, "DeleteTopics", _call("DeleteTopic_new", self.TOPIC))
        # Brokers that refuse to create it may do so when they are asked for it.
        wait_for(lambda: f"with {PARTITIONS} partitions".encode() in self._kcat(
            "-L", "-X", "allow.auto.create.topics=true"), "the topic")

    def _administer(self, request, topic):
        answers = _call("queue_new", self._host)
        _call(request, self._host, (c_void_p * 1)(topic), 1, None, answers)
        _call("event_destroy", _call("queue_poll", answers, PATIENCE * 1000))
        _call("queue_destroy", answers)

    @property
    def _mock(self):
        return self._own or pytest.skip("needs the mock cluster, to make it fail")

    def go_down(self):
        for broker in self._BROKERS:
            assert _call("mock_broker_set_down", self._mock, broker) == 0

    def come_back(self):
        for broker in self._BROKERS:
            assert _call("mock_broker_set_up", self._mock, broker) == 0

    def answer_producers_with(self, *errors):
        """One of Kafka's error codes for each of the next requests."""
        self._answer(_PRODUCE_REQUEST, errors)

    def answer_consumers_with(self, *errors):
        self._answer(_FETCH_REQUEST, errors)

    def answer_heartbeats_with(self, *errors):
        self._answer(_HEARTBEAT_REQUEST, errors)

    def answer_for_offsets_with(self, *errors):
        self._answer(_LIST_OFFSETS_REQUEST, errors)

    def answer_commits_with(self, *errors):
        self._answer(_COMMIT_REQUEST, errors)

    def answer_for_commits_with(self, *errors):
        self._answer(_COMMITTED_REQUEST, errors)

    def take_leader_down(self):
        """Of all partitions but the first."""
        up, down = self._BROKERS
        assert _call("mock_coordinator_set", self._mock, "group", "weir", up) == 0
        for n in range(PARTITIONS):
            assert _call("mock_partition_set_leader", self._mock, self.TOPIC, n,
                         down if n else up) == 0
        assert _call("mock_broker_set_down", self._mock, down) == 0

    def refuse_topic(self, error):
        """Until it is called with 0."""
        _call("mock_topic_set_error", self._mock, self.TOPIC, error)

    def produce(self, key, *values, partition=0):
        paths = [self._directory / f"value{n}" for n in range(len(values))]
        for path, value in zip(paths, values):
            path.write_bytes(value)
        self._kcat("-P", "-p", str(partition), *(["-k", key] if key else []), *paths)

    def messages(self):
        """All of the topic, in order within each partition."""
        printed = io.BytesIO(self._kcat(
            "-C", "-e", "-o", "0", "-X", "fetch.wait.max.ms=5", "-f", r"%p %S %k\n%s"))
        found = []
        while head := printed.readline():
            partition, size, key = head[:-1].decode().split(" ", 2)
            found.append(Message(int(partition), key, printed.read(int(size))))
        return found

    def _name_of(self, group):
        """Tests that share given brokers must not share a group."""
        return group if self._own else f"{self.TOPIC}-{group}"

    def input(self, **settings):
        """The settings of an input that reads the topic."""
        group = {} if self._own else {"group": self._name_of(settings.get("group", "weir"))}
        return {"url": self.url, **settings, **group}

    def committed(self, group="weir"):
        """The number of messages that a group has committed. Asking does not join it."""
        if group not in self._observers:
            self._observers[group] = _client(
                _CONSUMER, {"bootstrap.servers": self.brokers, "group.id": self._name_of(group)})
            self._cleanup.callback(_call, "destroy", self._observers[group])
        wanted = _call("topic_partition_list_new", PARTITIONS)
        try:
            entries = [_call("topic_partition_list_add", wanted, self.TOPIC, n)
                       for n in range(PARTITIONS)]
            assert _call("committed", self._observers[group], wanted, PATIENCE * 1000) == 0
            return sum(max(each.contents.offset, 0) for each in entries)
        finally:
            _call("topic_partition_list_destroy", wanted)

    def wait_for_commit(self, count, group="weir"):
        wait_for(lambda: self.committed(group) == count, f"{group} to commit {count} messages")

    def _answer(self, request, errors):
        _call("mock_push_request_errors_array", self._mock, request, len(errors),
              (c_int * len(errors))(*errors))

    def _destroy(self):
        _call("mock_cluster_destroy", self._mock)
        _call("destroy", self._host)

    def _kcat(self, *arguments):
        done = subprocess.run(["kcat", "-q", "-b", self.brokers, "-t", self.TOPIC, *arguments],
                              stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        return done.stdout
