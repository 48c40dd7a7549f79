"""An exporter and a collector over TCP, both made of libfixbuf. Debian has no such programs.

Run as a program, as the library blocks: `export HOST PORT COUNT` sends flows of 0, 1, 2 ... octets,
and `collect HOST PORT` prints the octets of each flow of one connection. Warnings go to stderr.
"""

import ctypes
import sys
from ctypes import POINTER, Structure, byref, c_char_p, c_int, c_size_t, c_uint16, c_uint32
from ctypes import c_uint64, c_void_p

_TCP, _END_OF_FILE, _TEMPLATE_ID = 1, 3, 256


class _Endpoint(Structure):
    _fields_ = [("transport", c_int), ("host", c_char_p), ("port", c_char_p),
                ("unused", c_void_p * 6)]


class _Field(Structure):
    _fields_ = [("name", c_char_p), ("length", c_uint16), ("flags", c_uint32)]


class _Error(Structure):
    _fields_ = [("domain", c_uint32), ("code", c_int), ("message", c_char_p)]


class _Library:
    def __init__(self):
        ctypes.CDLL("libglib-2.0.so.0", ctypes.RTLD_GLOBAL)  # libfixbuf does not name it
        self.functions = ctypes.CDLL("libfixbuf.so.9")
        self.error = POINTER(_Error)()

    def make(self, name, *arguments):
        function = self.functions[name]
        function.restype = c_void_p
        return c_void_p(function(*arguments))

    def call(self, name, *arguments):
        """Of a function that can fail."""
        result = self.make(name, *arguments, byref(self.error))
        if self.error:
            sys.exit(0 if self.error[0].code == _END_OF_FILE else self.error[0].message.decode())
        return result

    def session(self, *uses):
        """With one template, for internal (1) or external (0) use."""
        model = self.make("fbInfoModelAlloc")
        session, template = self.make("fbSessionAlloc", model), self.make("fbTemplateAlloc", model)
        self.make("fbSessionSetDomain", session, 7)
        for name in (b"octetDeltaCount", b"packetDeltaCount"):
            self.call("fbTemplateAppendSpec", template, byref(_Field(name, 8, 0)), 0)
        for use in uses:
            self.call("fbSessionAddTemplate", session, use, _TEMPLATE_ID, template)
        return session


def _export(library, endpoint, count):
    session = library.session(1, 0)
    buffer = library.make(
        "fBufAllocForExport", session, library.make("fbExporterAllocNet", byref(endpoint)))
    library.call("fbSessionExportTemplates", session)
    library.call("fBufSetInternalTemplate", buffer, _TEMPLATE_ID)
    library.call("fBufSetExportTemplate", buffer, _TEMPLATE_ID)
    for octets in range(int(count)):
        library.call("fBufAppend", buffer, (c_uint64 * 2)(octets, 1), c_size_t(16))
    library.call("fBufEmit", buffer)
    library.make("fBufFree", buffer)


def _collect(library, endpoint):
    listener = library.call("fbListenerAlloc", byref(endpoint), library.session(1), None, None)
    buffer = library.call("fbListenerWait", listener)
    library.call("fBufSetInternalTemplate", buffer, _TEMPLATE_ID)
    record = (c_uint64 * 2)()
    while True:
        library.call("fBufNext", buffer, record, byref(c_size_t(16)))
        if record[1]:  # options records have no packets
            print(record[0])


if __name__ == "__main__":
    _role, _host, _port, *_rest = sys.argv[1:]
    {"export": _export, "collect": _collect}[_role](
        _Library(), _Endpoint(_TCP, _host.encode(), _port.encode()), *_rest)
