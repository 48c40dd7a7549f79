"""Configurations with one faulty step, whose settings stand on lines of their own."""

STEP_LINE = 4  # the first setting is on the next


def step_error(weir, step, *settings):
    """What `weir check` says of it."""
    text = "\n".join([
        'inputs = ( { name = "in"; url = "udp://127.0.0.1:4739"; } );',
        'outputs = ( { name = "out"; url = "file:out.ipfix"; } );',
        'pipelines = ( { name = "main"; from = ["in"]; to = ["out"];',
        f"  steps = ( {{ {step} = {{", *(f"    {each};" for each in settings), "}; } ); } );"])
    result = weir.check(weir.write("weir.conf", text), status=2)
    assert result.stdout == ""
    return result.stderr


def place_of(setting):
    """Of the setting with that number, from 1; 0 is the step itself."""
    return f"weir.conf:{STEP_LINE + setting}:"
