"""Configurations as Python data, and their libconfig text."""

import json

from .capture import COLLECTOR_MAC, WEIR_MAC


class Text(str):
    """Goes into the file as it is."""


def render(config):
    return "".join(f"{name} = {_render(value)};\n" for name, value in config.items())


def _render(value):
    if isinstance(value, Text):
        return value
    if isinstance(value, dict):
        return "{ " + render(value).replace("\n", " ") + "}"
    if isinstance(value, list):
        items = ", ".join(map(_render, value))
        return f"[{items}]" if value and isinstance(value[0], str) else f"( {items} )"
    return json.dumps(value, ensure_ascii=False)


def select(condition):
    return {"select": condition}


def aggregate(keys, values=("octetDeltaCount", "packetDeltaCount"), **settings):
    return {"aggregate": {"keys": list(keys), "values": list(values), **settings}}


def pipeline(name, sources, to=(), steps=()):
    return {"name": name, "from": list(sources), "steps": steps if isinstance(steps, Text)
            else list(steps), "to": list(to)}


def file_link(name):
    return {"name": name, "url": f"file:{name}.ipfix"}


def simple(source="file:input", target="file:out.ipfix", steps=(), input=(), output=(), **rest):
    """The input "in", through the pipeline "main", to the output "out"."""
    return {
        "inputs": [{"name": "in", "url": source, **dict(input)}],
        "outputs": [{"name": "out", "url": target, **dict(output)}],
        "pipelines": [pipeline("main", ["in"], ["out"], steps)],
        **rest,
    }


def on_port(steps=(), device="net_null0", input=(), output=(), **bond):
    """The same, with both ends on the DPDK port "p0"."""
    port = {"name": "p0", **(bond or {"device": device}), "addresses": ["192.0.2.100/24"],
            "mac": WEIR_MAC,
            "neighbors": [{"address": "192.0.2.200", "mac": COLLECTOR_MAC}]}
    return simple("udp://192.0.2.100:4739", "udp://192.0.2.200:4739", steps,
                  {"via": "p0", **dict(input)}, {"via": "p0", **dict(output)}, ports=[port])
