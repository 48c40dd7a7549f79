"""Checks that a run's counters account for every datagram and record."""

REFUSALS = ("not_allowed", "unknown_protocol", "malformed_length", "malformed_template",
            "malformed_record", "over_exporter_limit")
UNDELIVERED = ("other_frames", "no_listener", "bad_checksum", "fragments", "truncated_frames",
               "malformed_frames")


def reconcile(config, counters):
    for name, each in counters.get("ports", {}).items():
        delivered = sum(counters["inputs"][link["name"]]["datagrams"]
                        for link in config["inputs"] if link.get("via") == name)
        assert each["frames"] + each["reassembled"] == delivered + sum(
            each[fate] for fate in UNDELIVERED), name

    leaving = {}
    for name, each in counters["inputs"].items():
        # A datagram may hold several messages, each with a fate of its own.
        assert each["datagrams"] <= each["messages"] + sum(each[why] for why in REFUSALS), name
        assert (each["sets_released"] <= each["sets_held"]
                <= each["sets_released"] + each["sets_without_template"]
                + each["malformed_record"]), name
        leaving[name] = each["records"]
    for name, each in counters["pipelines"].items():
        records = each["records_in"]
        for label, step in each.get("steps", {}).items():
            records = _STEPS[label.split(".")[1]](records, step)
        assert each["records_out"] == records, name
        leaving[name] = records

    for pipeline in config["pipelines"]:
        assert counters["pipelines"][pipeline["name"]]["records_in"] == sum(
            leaving[source] for source in pipeline["from"]), pipeline["name"]
    for name, each in counters["outputs"].items():
        assert each["records_in"] == sum(
            leaving[pipeline["name"]] for pipeline in config["pipelines"] if name in pipeline["to"])
        given = each["records_in"] + each["options_records_in"] + each["options_records_made"]
        assert given == sum(each[fate] for fate in (
            "records", "options_records", "dropped_records", "dropped_options_records",
            "oversize_records", "options_records_withheld")), name


def _less(*fates):
    return lambda records, step: records - sum(step[fate] for fate in fates)


def _after_aggregate(records, step):
    assert records == step["aggregated"] + step["missing_key"]
    return step["aggregates"]


_RESHAPING = ("oversize", "emptied")
_STEPS = {"select": _less("rejected"), "aggregate": _after_aggregate,
          "sample": _less("skipped", *_RESHAPING), "biflow": _less("paired"),
          "dedup": _less("duplicates"), "correlate": _less("withheld", *_RESHAPING),
          "enrich": _less(*_RESHAPING), "modify": _less(*_RESHAPING),
          "anonymize": _less(*_RESHAPING)}
