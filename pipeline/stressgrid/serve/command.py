"""`serve`: load a day once, and answer for it until Ctrl-C."""

import socket
import webbrowser
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread

import uvicorn

from stressgrid.base.currency import in_currency, one_currency
from stressgrid.base.errors import refusal
from stressgrid.base.progress import quietly
from stressgrid.commands.common import Overrides, with_cluster
from stressgrid.commands.questions.command import load_and_run
from stressgrid.commands.review.command import review
from stressgrid.market.day import find_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.result import currencies
from stressgrid.serve.app import make_app
from stressgrid.serve.guard import HOST, Guard, Keys
from stressgrid.serve.views import Views

_SECONDS_TO_FINISH_REQUESTS = 2


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise refusal(
            "port", f"this cannot be used ({error.strerror}); give another, or 0 for any free one", port
        ) from None


def serve(
    day: str,
    *,
    runs: str | None,
    port: int,
    opens_browser: bool,
    announce: Callable[[str], None],
    day_arguments: Sequence[str],
    config: Configs,
    settings: Overrides,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """`announce` is given the link. `day_arguments` start the command that a what-if page shows."""
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    # The port and the runs are tried first, since a large day takes a while to load.
    with _listener(port) as listener:
        how_to_review = files.settings.model_dump(include={"review", "storage", "strict"}, exclude_unset=True)
        reviewed = None if runs is None else review(runs, settings=how_to_review)
        one_currency([(files.name, files.settings.currency), *currencies([reviewed])])
        loaded, run, catalogue = load_and_run(files)
        with in_currency(files.settings.currency):
            views = Views(loaded, run, catalogue, reviewed)
        with loaded, quietly(), suppress(KeyboardInterrupt):
            keys = Keys(port=listener.getsockname()[1])
            options = uvicorn.Config(
                Guard(make_app(views, day_arguments), keys),
                lifespan="off",
                ws="none",
                # The first request's address holds the token.
                access_log=False,
                log_level="warning",
                proxy_headers=False,
                server_header=False,
                timeout_graceful_shutdown=_SECONDS_TO_FINISH_REQUESTS,
            )
            announce(keys.link)
            if opens_browser:
                Thread(target=webbrowser.open, args=[keys.launch_link()], daemon=True).start()
            uvicorn.Server(options).run([listener])
