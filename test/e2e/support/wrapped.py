"""Runs Weir behind another command, which gives it other streams or another namespace."""

from . import config
from .runner import BINARY, PATIENCE, LiveWeir


def redirected(redirection):
    return ["bash", "-c", f'exec "$@" {redirection}', "bash"]


def launch(weir, cleanup, wrapper, settings):
    """Returns at once. The wrapper must become Weir, so that signals reach it."""
    path = weir.write("weir.conf", config.render(settings))
    return cleanup.enter_context(LiveWeir(
        [*wrapper, BINARY, "run", path, "--stats", "stats.json"], weir.directory, settings))


def finish(running, status=0):
    """The result of a run that ends by itself."""
    running.process.wait(PATIENCE)
    return running.stop(status=status)
