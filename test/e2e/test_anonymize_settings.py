"""The key file of `anonymize`, the key's secrecy, and mistakes in the step's settings."""

import pytest

from support import capture, config
from support.anonymity import KEY, keyed
from support.cryptopan import CryptoPan
from support.ipfix import Exporter
from support.sampled import flow
from support.step_errors import place_of, step_error

HEX, ADDRESS = KEY.hex(), bytes([10, 1, 2, 3])
TRAFFIC = [flow(Exporter(), 1, sourceIPv4Address=ADDRESS)]
KEYED = ['addresses = "cryptopan"', 'key_file = "secret.key"']
TRUNCATE = 'addresses = "truncate"'

FORMS = {
    "raw": KEY, "raw, like text": b"\xef\xbb\xbf \0" + KEY[:25] + b"\r\n",
    "raw, like UTF-16": b"\xff\xfe" + KEY[:30], "hex": HEX.encode(),
    "capitals and CRLF": f"{HEX.upper()}\r\n".encode(), "blanks": f"\n {HEX}\t\n\n".encode(),
    "byte-order mark": f"{HEX}\n".encode("utf-8-sig"), "UTF-16": f"{HEX}\r\n".encode("utf-16")}
BAD_KEYS = {
    "empty": b"", "short": KEY[:31], "long": KEY + b"z", "short hex": HEX[:62].encode(),
    "half, in hex": f"{HEX[:32]}\n".encode(), "long hex": f"{HEX}00\n".encode(),
    "not hex": f"{HEX[:63]}g\n".encode(), "two keys": f"{HEX}\n{HEX}\n".encode()}

# The settings, the number of the one at fault, and what the message must say.
MISTAKES = [
    (["ports = 10"], 0, ["addresses"]),
    (['addresses = "cryptopam"'], 1, ["cryptopam", "cryptopan"]),
    (['addresses = "cryptopan"'], None, ["key_file"]),
    ([TRUNCATE, 'macs = "permute"'], None, ["key_file"]),
    ([KEYED[0], 'key_file = "absent.key"'], 2, ["absent.key", "No such file"]),
    ([KEYED[1], 'addresses = "structured"'], 2, ["structured"]),
    ([*KEYED, 'macs = "cryptopan"'], 3, ["cryptopan"]),
    (['addresses = "truncate/33/48"'], 1, ["33"]),
    (['addresses = "reverse_truncate/8/129"'], 1, ["129"]),
    ([KEYED[1], 'addresses = "cryptopan/24"'], 2, ["cryptopan"]),
    ([TRUNCATE, 'macs = "truncate/49"'], 2, ["49"]),
    ([TRUNCATE, 'internal = ["10.0.0.0/8"]'], None, ["internal_addresses"]),
    ([TRUNCATE, 'internal_addresses = "keep"'], None, ["internal"]),
    ([TRUNCATE, 'internal_addresses = "keep"', 'internal = ["10.0.0.0/40"]'], 3, ["10.0.0.0/40"]),
    ([TRUNCATE, 'internal = ["10.0.0.0/8"]', 'internal_addresses = "remove"'], None, ["remove"]),
    ([TRUNCATE, "ports = 0"], 2, []),
    ([TRUNCATE, "ports = [0, 70000]"], 2, ["70000"]),
    ([TRUNCATE, "counters = [100, 10]"], 2, []),
    ([TRUNCATE, 'time_precision = "0s"'], 2, ["time_precision"]),
    ([TRUNCATE, 'time_offset = "1500ms"'], 2, ["seconds"]),
    ([TRUNCATE, 'remove = ["vlanID"]'], 2, ["vlanID", "vlanId"]),
    ([TRUNCATE, 'keep = ["vlanId"]', 'remove = ["vlanId"]'], None, ["vlanId"]),
    ([TRUNCATE, "port = 10"], 2, ["unknown setting", "'ports'"]),
]


def shows_key(content):
    """Any eight octets of it, raw or in hex."""
    content = content.encode() if isinstance(content, str) else content
    return any(part in content or part.hex().encode() in content.lower()
               for part in (KEY[at:at + 8] for at in range(25)))


@pytest.mark.parametrize("form", FORMS)
def test_key_files_as_people_save_them(weir, form):
    step = keyed(weir)
    weir.write("secret.key", FORMS[form])
    key = FORMS[form] if form.startswith("raw") else KEY
    assert weir.replay(TRAFFIC, [step]).file().flows[0].raw[-1] == CryptoPan(key)(ADDRESS)


def test_the_key_file_is_relative_to_the_configuration(weir):
    weir.write("etc/secret.key", KEY)
    weir.write("etc/input", capture.pcap(TRAFFIC))
    step = keyed(weir, bytes(32))
    weir.run(weir.write("etc/weir.conf", config.render(config.simple(steps=[step]))))
    assert CryptoPan(KEY)(ADDRESS) in (weir.directory / "etc/out.ipfix").read_bytes()


@pytest.mark.parametrize("case", BAD_KEYS)
def test_a_bad_key_is_refused_and_not_shown(weir, case):
    weir.write("secret.key", BAD_KEYS[case])
    message = step_error(weir, "anonymize", *KEYED)
    assert "secret.key" in message and "32" in message and not shows_key(message)


@pytest.mark.parametrize("setting", ["key", "key_file"])
def test_a_key_in_the_configuration_is_refused_and_not_shown(weir, setting):
    message = step_error(weir, "anonymize", KEYED[0], f'{setting} = "{HEX}"')
    assert place_of(2) in message and not shows_key(message)


def test_the_key_appears_nowhere(weir, loop):
    settings = {**loop.settings([keyed(weir)], statistics="1s"), "state_dir": "state"}
    checked, running = weir.check(settings), weir.start(settings)
    loop.send_small(1)
    loop.collector.wait_for_flows(1)
    running.stop().confirm(loop.collector.drain())
    assert "anonymize" in checked.stdout and not shows_key(checked.stdout + checked.stderr)
    assert not any(shows_key(payload) for payload, _ in loop.collector.datagrams)
    assert [path.name for path in weir.directory.rglob("*")
            if path.is_file() and shows_key(path.read_bytes())] == ["secret.key"]


@pytest.mark.parametrize("settings, faulty, causes", MISTAKES,
                         ids=[each[0][-1] for each in MISTAKES])
def test_mistakes(weir, settings, faulty, causes):
    """Where settings only clash, any of their lines will do."""
    weir.write("secret.key", HEX)
    message = step_error(weir, "anonymize", *settings)
    assert any(place_of(each) in message
               for each in (range(len(settings) + 1) if faulty is None else [faulty])), message
    assert all(each in message for each in causes) and not shows_key(message), message
