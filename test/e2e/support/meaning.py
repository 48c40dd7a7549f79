"""What a collector concludes of each flow: whose it is, its rate and its values."""

import json
from typing import NamedTuple

from .decoder import split_messages
from .outages import GappedStream


class Flow(NamedTuple):
    exporter: str
    rate: int
    values: dict


def in_ipfix(session):
    """Of one Transport Session, file or Kafka message. A withdrawal ends its options records."""
    stream = GappedStream(split_messages(session))
    told, flows = {}, []

    def latest(record, name):
        found = told.get((record.domain, name))
        return found[name] if found and found.template_id in record.templates else None

    for record in (each for message in stream.messages for each in message.records):
        if record.layout.scope:
            told.update({(record.domain, name): record for name, _ in record.layout.fields})
        else:
            flows.append(Flow(latest(record, "originalExporterIPv4Address"),
                              latest(record, "samplingInterval"), record.values()))
    return flows


def in_json(session):
    rates, flows = {}, []
    for line in map(json.loads, session.splitlines()):
        if "@options" not in line:
            flows.append(Flow(line.get("@exporter"), rates.get(line["@domain"]), {
                name: value for name, value in line.items() if not name.startswith("@")}))
        elif "samplingInterval" in line:
            rates[line["@domain"]] = line["samplingInterval"]
    return flows
