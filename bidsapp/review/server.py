"""The review's server. Requests name runs, never files, so only the study's can be reached."""

import hmac
import logging
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, render_template, request
from pydantic import ValidationError
from waitress import create_server
from werkzeug.exceptions import HTTPException

from sleepbold.bidsapp.review import decisions
from sleepbold.bidsapp.review.runs import ReviewedRun, find_runs
from sleepbold.bidsapp.review.signals import View
from sleepbold.errors import SleepboldError, UsageError

_LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def create_app(runs: dict[str, ReviewedRun], token: str) -> Flask:
    """Return the application, which answers only requests that carry ``token``."""
    app = Flask(__name__, template_folder="static")
    app.config["MAX_CONTENT_LENGTH"] = 100_000

    def run_named(name: str) -> ReviewedRun:
        return runs.get(name) or abort(404, "There is no such run.")

    @app.before_request
    def admit() -> None:
        # The port may differ, through a tunnel. Another name means that a web page sent this.
        if request.host.rsplit(":", 1)[0] not in (_LOOPBACK, "localhost", "[::1]"):
            abort(403, "Open the page as localhost or 127.0.0.1.")
        if not hmac.compare_digest(request.args.get("token", "").encode(), token.encode()):
            abort(
                403, "Open the whole address that `sleepbold-tools review` printed, with its token."
            )

    @app.after_request
    def guard(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    @app.errorhandler(ValidationError)
    @app.errorhandler(SleepboldError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> tuple[dict[str, str], int]:
        if isinstance(error, HTTPException):
            return {"error": error.description or ""}, error.code or 500
        if isinstance(error, ValidationError):
            problem = error.errors()[0]
            return {
                "error": " ".join(
                    [*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")]
                )
            }, 400
        return {"error": str(error)}, 400 if isinstance(error, UsageError) else 500

    @app.get("/")
    def page() -> str:
        return render_template("index.html", token=token, runs=list(runs))

    @app.get("/api/<name>")
    def describe(name: str) -> dict[str, Any]:
        return run_named(name).describe()

    @app.get("/api/<name>/state")
    def state(name: str) -> dict[str, Any]:
        return run_named(name).state(request.args.get("reviewer", ""))

    @app.get("/api/<name>/agreement")
    def compare(name: str) -> dict[str, Any]:
        epoch = 20.0 if request.args.get("epoch") == "20" else 30.0
        return run_named(name).compare(request.args["first"], request.args["second"], epoch)

    @app.post("/api/<name>/traces")
    def traces(name: str) -> dict[str, Any]:
        view = View.model_validate(request.json)
        return run_named(name).traces(view, [run_named(other) for other in view.others])

    @app.post("/api/<name>/decisions")
    def decide(name: str) -> dict[str, Any]:
        run, decision = run_named(name), decisions.Decision.model_validate(request.json)
        channels = [*run.clean.ch_names, *["all"] * (decision.kind == "artifact")]
        if decision.kind in ("channel", "artifact") and decision.label not in channels:
            raise UsageError(f"The run has no channel {decision.label}.")
        if not 0 <= decision.onset <= run.facts["RecordingDuration"] + 0.01 - decision.duration:
            raise UsageError("That lies outside the run.")
        placed = decision.model_copy(update={"origin": run.facts["StartInRecording"]})
        saved = decisions.append(run.path("decisions"), placed)
        return {"decision": saved and saved.model_dump(), "state": run.state(decision.reviewer)}

    return app


def serve(root: Path, bids: Path | None, port: int) -> None:
    """Serve the review of ``root`` on the loopback interface, until interrupted."""
    runs, token = find_runs(root, bids), secrets.token_urlsafe(24)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        # One thread: decisions are saved in order, and MNE's readers are not shared.
        server = create_server(create_app(runs, token), host=_LOOPBACK, port=port, threads=1)
    except (OSError, OverflowError) as error:
        raise UsageError(
            f"The port {port} cannot be used ({error}). Give another, or none."
        ) from error
    port = server.effective_port
    print(
        f"Open http://{_LOOPBACK}:{port}/?token={token}\n"
        f"From another computer, first: ssh -L {port}:{_LOOPBACK}:{port} THIS_HOST\n"
        f"Decisions are saved at once in {root / 'review'}. Stop with Ctrl+C.",
        flush=True,
    )
    with suppress(KeyboardInterrupt):
        server.run()
