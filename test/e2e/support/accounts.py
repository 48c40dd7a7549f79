"""Checks that a run's counters account for every datagram and record."""

REFUSALS = ("not_allowed", "unknown_protocol", "malformed_length", "malformed_record",
            "over_exporter_limit")
UNDELIVERED = ("other_frames", "no_listener", "bad_checksum", "fragments", "truncated_frames",
               "malformed_frames")
OUTPUT_SOURCES = ("records_in", "options_records_in", "options_records_made", "recovered_records",
                  "recovered_options_records", "reverse_records", "split_records")
OUTPUT_FATES = ("records", "options_records", "dropped_records", "dropped_options_records",
                "oversize_records", "options_records_withheld", "left_records",
                "left_options_records", "ipv6_records", "unsplit_records", "standby_records",
                "standby_options_records", "recalled_records")


def reconcile(config, counters):
    for name, each in counters.get("ports", {}).items():
        delivered = sum(counters["inputs"][link["name"]]["datagrams"]
                        for link in config["inputs"] if link.get("via") == name)
        assert each["frames"] + each["reassembled"] == delivered + sum(
            each[fate] for fate in UNDELIVERED), name

    config, undecoded = _reconcile_raw(config, counters)
    leaving = {}
    for name, each in counters["inputs"].items():
        # A datagram may hold several messages, each with a fate of its own.
        assert each["messages"] == 0 if name in undecoded else (
            each["datagrams"] <= each["messages"] + sum(each[why] for why in REFUSALS)), name
        assert (each["sets_released"] <= each["sets_held"]
                <= each["sets_released"] + each["sets_without_template"]
                + each["malformed_record"]), name
        leaving[name] = each["records"]
    for name, each in counters["pipelines"].items():
        if "records_in" not in each:
            continue
        records = each["records_in"]
        for label, step in each.get("steps", {}).items():
            records = _STEPS[label.split(".")[1]](records, step)
        assert each["records_out"] == records, name
        leaving[name] = records

    for pipeline in config["pipelines"]:
        assert counters["pipelines"][pipeline["name"]]["records_in"] == sum(
            leaving[source] for source in pipeline["from"]), pipeline["name"]

    def sent_to(name):
        return sum(leaving[pipeline["name"]] for pipeline in config["pipelines"]
                   if name in pipeline["to"])

    groups = [each for each in config["outputs"] if "members" in each]
    members = {member for group in groups for member in group["members"]}
    for group in groups:
        assert counters["groups"][group["name"]]["records_in"] == sent_to(group["name"])
    assert sum(sent_to(group["name"]) for group in groups) == sum(
        counters["outputs"][name]["records_in"] - sent_to(name) for name in members)
    for name, each in counters["outputs"].items():
        assert name in members or each["records_in"] == (
            0 if "datagrams_in" in each else sent_to(name)), name
        assert sum(each.get(source, 0) for source in OUTPUT_SOURCES) == sum(
            each.get(fate, 0) for fate in OUTPUT_FATES), name


def _reconcile_raw(config, counters):
    """Returns the part of the configuration that has records, and the inputs outside it."""
    raw = {each["name"] for each in config["outputs"] if each.get("format") == "raw"}
    groups = [each for each in config["outputs"] if raw & set(each.get("members", ()))]
    if not raw:
        return config, set()
    pipelines = [each for each in config["pipelines"]
                 if "datagrams_in" in counters["pipelines"][each["name"]]]
    leaving = {name: each["datagrams"] - each["not_allowed"]
               for name, each in counters["inputs"].items()}
    leaving |= {each["name"]: counters["pipelines"][each["name"]]["datagrams_out"]
                for each in pipelines}
    for each in pipelines:
        assert leaving[each["name"]] <= counters["pipelines"][each["name"]]["datagrams_in"] == sum(
            leaving[source] for source in each["from"]), each["name"]

    def sent_to(name):
        return sum(leaving[each["name"]] for each in pipelines if name in each["to"])

    for group in groups:
        assert counters["groups"][group["name"]]["datagrams_in"] == sent_to(group["name"])
    assert sum(sent_to(group["name"]) for group in groups) == sum(
        counters["outputs"][name]["datagrams_in"] - sent_to(name) for name in raw)
    for name in raw:
        each = counters["outputs"][name]
        assert each["datagrams_in"] == (
            each["messages"] + each["dropped_messages"] + each["oversize_datagrams"]
            + each["standby_datagrams"]), name
    decoding = [each for each in config["pipelines"]
                if "records_in" in counters["pipelines"][each["name"]]]
    copied, decoded = ({source for each in kind for source in each["from"]}
                       for kind in (pipelines, decoding))
    return {**config, "pipelines": decoding,
            "outputs": [each for each in config["outputs"] if each not in groups]}, copied - decoded


def _less(*fates):
    return lambda records, step: records - sum(step[fate] for fate in fates)


def _after_aggregate(records, step):
    assert records == step["aggregated"] + step["missing_key"] + step["recalled"]
    return step["aggregates"]


_RESHAPING = ("oversize", "emptied")
_STEPS = {"select": _less("rejected"), "aggregate": _after_aggregate,
          "sample": _less("skipped", *_RESHAPING), "biflow": _less("paired"),
          "dedup": _less("duplicates"), "correlate": _less("withheld", *_RESHAPING),
          "enrich": _less(*_RESHAPING), "modify": _less(*_RESHAPING),
          "anonymize": _less(*_RESHAPING)}
