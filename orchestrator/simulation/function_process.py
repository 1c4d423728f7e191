"""The child process that keeps a user's function loaded between runs."""

import faulthandler
import os
import pickle
from contextlib import suppress
from multiprocessing.connection import Connection

from orchestrator.errors import Failure
from orchestrator.simulation.function import load


def main(descriptor: int) -> None:
    """Answer each message with a result or a `Failure`. The first message names the function."""
    faulthandler.enable()
    os.set_inheritable(descriptor, False)
    link = Connection(descriptor)
    model = None
    with suppress(EOFError, ConnectionError):
        while True:
            message, reply = link.recv(), None
            try:
                if model is None:
                    model = load(*message)
                else:
                    reply = model(message)
            except Failure as failure:
                link.send(failure)
            else:
                link.send_bytes(pickle.dumps(reply))  # `send` sets up a new pickler each time
