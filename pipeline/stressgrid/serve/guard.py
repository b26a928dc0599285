"""Who may ask: only this machine's user who has the link. Every request passes through here first."""

import secrets
from dataclasses import dataclass, field
from urllib.parse import urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"
MOST_ADDRESS_BYTES = 8000
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-{nonce}'; img-src data:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())


@dataclass
class Keys:
    """`launch` opens the page once: it goes on the browser's command line, which other users of a machine can read."""

    port: int
    token: str = field(default_factory=secrets.token_urlsafe)
    launch: str | None = None

    @property
    def link(self) -> str:
        return f"http://{HOST}:{self.port}/?token={self.token}"

    def launch_link(self) -> str:
        self.launch = secrets.token_urlsafe()
        return f"http://{HOST}:{self.port}/?token={self.launch}"

    def opens(self, given: str) -> bool:
        if self.launch is not None and _same(given, self.launch):
            self.launch = None
            return True
        return _same(given, self.token)

    @property
    def cookie(self) -> str:
        # Browsers share cookies between ports, so each server has a name of its own.
        return f"stressgrid-{self.port}"


class Guard:
    def __init__(self, app: ASGIApp, keys: Keys) -> None:
        self._app = app
        self._keys = keys

    def _moving_the_token_to_a_cookie(self, request: Request) -> Response:
        rest = urlencode([(name, value) for name, value in request.query_params.multi_items() if name != "token"])
        page = request.url.path.strip("/")
        # The address is rebuilt from letters alone, so that it cannot lead to another site.
        response = RedirectResponse(f"/{page if page.isalpha() else ''}{'?' + rest if rest else ''}", status_code=303)
        response.set_cookie(self._keys.cookie, self._keys.token, httponly=True, samesite="strict")
        return response

    def _own_answer(self, request: Request) -> Response | None:
        """A refusal or a redirection, or None if the request may go on."""
        keys = self._keys
        headers = request.headers
        hosts = [f"{name}:{keys.port}" for name in (HOST, "localhost")]
        if headers.get("host") not in hosts:
            return PlainTextResponse(f"This server answers only to {hosts[0]}.", 403)
        is_foreign = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site") and "token" not in request.query_params
        )
        if is_foreign or headers.get("origin") not in (None, *(f"http://{host}" for host in hosts)):
            return PlainTextResponse("This server answers no other site.", 403)
        if len(request.scope["raw_path"]) + len(request.scope["query_string"]) > MOST_ADDRESS_BYTES:
            return PlainTextResponse(f"An address may have at most {MOST_ADDRESS_BYTES:,} bytes.", 414)
        if headers.get("content-length", "0") != "0" or "transfer-encoding" in headers:
            return PlainTextResponse("A request has no body: the question goes in its address.", 413)
        if "token" in request.query_params and keys.opens(request.query_params["token"]):
            return self._moving_the_token_to_a_cookie(request)
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        if not (_same(request.cookies.get(keys.cookie, ""), keys.token) or _same(bearer, keys.token)):
            return PlainTextResponse("Open the link that stressgrid serve printed. It changes at every start.", 403)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        request.state.nonce = secrets.token_urlsafe()

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = _POLICY.format(nonce=request.state.nonce)
                MutableHeaders(scope=message).update(_HEADERS | {"Content-Security-Policy": policy})
            await send(message)

        await (self._own_answer(request) or self._app)(scope, receive, with_headers)
