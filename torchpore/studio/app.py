"""The web application: who may ask, what a page may do, and errors as messages."""

import secrets
from typing import Any

from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from torchpore.core.errors import TorchporeError
from torchpore.studio.intake import MOST_BYTES
from torchpore.studio.routes import field_routes, folder_routes
from torchpore.studio.session import Session
from torchpore.studio.wording import for_the_page

_POLICY = "default-src 'self'; img-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


def create_app(session: Session, host: str, token: str) -> Flask:
    """The studio, for requests to ``host`` whose path starts with the token.

    The token is in the path and not in a cookie, which a browser would also send to every other port.
    """
    app = Flask(__name__, static_url_path=f"/{token}/static")
    app.config["MAX_CONTENT_LENGTH"] = MOST_BYTES
    for routes in (folder_routes, field_routes):
        app.register_blueprint(routes(session), url_prefix=f"/{token}")

    @app.before_request
    def admit() -> None:
        ours = request.headers.get("Host") == host and request.origin in (None, f"http://{host}")
        if not (ours and secrets.compare_digest(request.path.split("/")[1].encode(), token.encode())):
            abort(Response("Open the address that torchpore studio printed.", 403, mimetype="text/plain"))

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers.update({"Referrer-Policy": "same-origin", "X-Content-Type-Options": "nosniff"})
        return response

    @app.errorhandler(TorchporeError)
    @app.errorhandler(OSError)
    def refused(error: Exception) -> Any:
        return {"error": for_the_page(str(error), session.space.root)}, 400

    @app.errorhandler(HTTPException)
    def failed(error: HTTPException) -> Any:
        unforeseen = "Something went wrong in the studio. The terminal that started it has the details."
        return {"error": unforeseen if error.code == 500 else error.description}, error.code

    return app
