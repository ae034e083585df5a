"""Starting and stopping the studio."""

import logging
import secrets
import socket
import sys
import threading
import warnings
import webbrowser
from contextlib import closing

from werkzeug.serving import make_server

from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.io.atomic import PathLike
from torchpore.studio.app import create_app
from torchpore.studio.session import Session

LOOPBACK = "127.0.0.1"


def serve(folder: PathLike, *, port: int, browser: bool) -> None:
    """Print the studio's address, and answer there until interrupted."""
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError:
        raise InputError(f"port {port} is in use, or not allowed: choose another, or leave --port out") from None
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # its log of requests would repeat the token
    warnings.simplefilter("ignore", TorchporeWarning)  # the page shows them
    with listener, closing(Session(folder)) as session:
        host, token = f"{LOOPBACK}:{listener.getsockname()[1]}", secrets.token_urlsafe(24)
        server = make_server(LOOPBACK, port, create_app(session, host, token), threaded=True, fd=listener.fileno())
        print(address := f"http://{host}/{token}/", flush=True)
        print(
            f"The studio is at that address, and keeps its work in {session.space.root}. Ctrl-C stops it.",
            file=sys.stderr,
        )
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve_forever()
