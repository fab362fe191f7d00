"""Serves the page and the board, read-only, from a thread of its own."""

import asyncio
import ipaddress
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from arrayloc.monitor.board import Board
from arrayloc.monitor.doa_xml import doa_xml
from arrayloc.support.errors import InputError
from arrayloc.views.records import to_json

_PAGE = Path(__file__).with_name("page")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
_CLOSING_SECONDS = 0.2  # that a slow browser may hold up the end


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket; port 0 is any that is free."""
    if not 0 <= port <= 65535:
        raise InputError(f"--port must be from 0 to 65535; got {port}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"cannot listen on {host} port {port}: {cause}; choose another --port or --host"
        ) from None


def is_loopback(host: str) -> bool:
    """Return whether a name or an address can only mean this machine."""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost" or host.endswith(".localhost")


def address(listener: socket.socket) -> str:
    """Return the page's URL."""
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextmanager
def serving(board: Board, listener: socket.socket) -> Iterator[None]:
    """Answer on `listener` until the block is left."""
    quiet = logging.Logger("monitor", logging.CRITICAL)  # a client's bad request is not our fault
    application = _application(board, private=is_loopback(listener.getsockname()[0]))
    runner = web.AppRunner(
        application, access_log=None, logger=quiet, shutdown_timeout=_CLOSING_SECONDS
    )
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(runner.setup(), loop).result()
        asyncio.run_coroutine_threadsafe(web.SockSite(runner, listener).start(), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _application(board: Board, *, private: bool) -> web.Application:
    files = {f"/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
    files["/"] = files["/index.html"]

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site could otherwise read a loopback server, by pointing its own name here.
        host = request.host.lower().partition("]")[0]
        if private and not is_loopback(host[1:] if host[:1] == "[" else host.partition(":")[0]):
            raise web.HTTPForbidden(text="Open this page as localhost, or serve it with --host.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def page(request: web.Request) -> web.Response:
        path = files[request.path]
        return web.Response(
            body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8"
        )

    async def state(request: web.Request) -> web.Response:
        try:
            after = int(request.query.get("after", -1))
        except ValueError:
            raise web.HTTPBadRequest(text="after must be a whole number") from None
        return web.json_response(text=board.page_state(request.query.get("run", ""), after))

    async def sources(_: web.Request) -> web.Response:
        return web.json_response(text=to_json(board.sources_record()))

    async def doa(_: web.Request) -> web.Response:
        return web.Response(body=doa_xml(board), content_type="application/xml", charset="utf-8")

    application = web.Application(middlewares=[guard])
    application.add_routes(web.get(route, page) for route in files)
    application.add_routes(
        [web.get("/state", state), web.get("/api/sources", sources), web.get("/doa.xml", doa)]
    )
    return application
