"""`queuewatch run` as a process: the daemon, its HTTP server, its signals and its log."""

import asyncio
import gc
import logging
import os
import signal
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

from queuewatch.detectors.compiled import on_compile
from queuewatch.detectors.errors import InputError
from queuewatch.process.logs import Log
from queuewatch.stream.daemon.daemon import Daemon
from queuewatch.stream.daemon.net.addresses import format_address, is_local
from queuewatch.stream.daemon.setup.plan import Plan
from queuewatch.web.server import serve

log = logging.getLogger(__name__)

# What a reload cannot change, by its name in the plan and in the file.
_FIXED = {
    "state": "state",
    "listen": "zeromq.listen",
    "subscribe": "zeromq.subscribe",
    "publish": "zeromq.publish",
    "http": "http.address",
}


def run(plan: Plan, reread: Callable[[], Plan], *, relearn: bool, print_events: bool) -> None:
    """Serve until SIGTERM or Ctrl-C. SIGHUP takes a new plan from `reread`."""
    with Log(print_events=print_events) as output:
        output.configure(plan.log_format, plan.log_level)
        on_compile(lambda: log.info("Compiling the kernels, which happens once."))
        asyncio.run(_Service(plan, reread, output).serve(relearn))
        log.info("Stopped.")


class _Service:
    def __init__(self, plan: Plan, reread: Callable[[], Plan], output: Log) -> None:
        self._daemon = Daemon(plan)
        self._reread, self._output = reread, output
        self._hung_up = asyncio.Event()

    async def serve(self, relearn: bool) -> None:
        daemon = self._daemon
        async with AsyncExitStack() as opened:
            opened.enter_context(daemon)
            if daemon.plan.http:
                await self._open_http(opened, *daemon.plan.http)
            self._take_signals(self._abandon)
            running = daemon.run(await daemon.load(relearn=relearn))
            gc.freeze()  # Spare every later collection a walk through numba and the streams.
            self._take_signals(daemon.stop)
            reloading = asyncio.create_task(self._reload_when_asked())
            opened.callback(reloading.cancel)
            _notify("READY=1")
            await running

    def _take_signals(self, stop: Callable[[], object]) -> None:
        loop = asyncio.get_running_loop()

        def begin_stop() -> None:
            log.info("Stopping. Ctrl-C now ends it at once.")
            _notify("STOPPING=1")
            loop.remove_signal_handler(signal.SIGINT)
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            loop.add_signal_handler(signal.SIGTERM, lambda: None)
            stop()

        loop.add_signal_handler(signal.SIGINT, begin_stop)
        loop.add_signal_handler(signal.SIGTERM, begin_stop)
        loop.add_signal_handler(signal.SIGHUP, self._hung_up.set)

    def _abandon(self) -> None:
        """Leave during the start. Nothing is written yet, and the compiler cannot be stopped."""
        self._output.close()
        os._exit(0)

    async def _open_http(self, opened: AsyncExitStack, host: str, port: int) -> None:
        def token() -> str | None:
            return secret.reveal() if (secret := self._daemon.plan.token) else None

        daemon = self._daemon
        server = serve(
            daemon.view,
            host,
            port,
            token,
            desk=daemon.desk,
            public_url=lambda: daemon.plan.public_url,
        )
        try:
            bound = await opened.enter_async_context(server)
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else "no such host"
            raise InputError(
                f"cannot serve HTTP on {format_address(host, port)}: {cause}"
            ) from None
        log.info("Serving the page.", extra={"http": f"http://{format_address(*bound)}"})
        if token() is None and not is_local(host):
            log.warning("The page is open to the network without a token.")

    async def _reload_when_asked(self) -> None:
        view = self._daemon.view
        while await self._hung_up.wait() and view.ready:
            self._hung_up.clear()
            try:
                self._reload(self._reread())
                view.reload_problem = None
            except InputError as error:
                view.reload_problem = str(error)
                log.error("Reload refused, and nothing changed: %s", error)

    def _reload(self, plan: Plan) -> None:
        old = self._daemon.plan
        waiting = [key for name, key in _FIXED.items() if getattr(plan, name) != getattr(old, name)]
        plan = replace(plan, **{name: getattr(old, name) for name in _FIXED})
        if (plan.curve and plan.curve.secret) != (old.curve and old.curve.secret):
            waiting.append("zeromq.secret_key")
            plan = replace(plan, curve=old.curve)
        self._daemon.reload(plan)
        self._output.configure(plan.log_format, plan.log_level)
        log.info("Reloaded.")
        if waiting:
            log.warning("A change to %s takes a restart.", ", ".join(waiting))


def _notify(state: str) -> None:
    """Tell systemd, if it started us with `Type=notify`."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
