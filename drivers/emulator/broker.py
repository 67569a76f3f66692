"""A broker for this computer alone, so that the emulator needs nothing installed."""

import asyncio
import contextlib
import logging
import socket
import threading
from concurrent.futures import Future
from types import TracebackType
from typing import Self

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter  # type: ignore[import-untyped]
from amqtt.broker import Broker  # type: ignore[import-untyped]

from drivers.interface import LinkError

HOST = "127.0.0.1"
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class EmbeddedBroker:
    """Serves on loopback, with no login, inside a `with` block. Entering may raise `LinkError`."""

    host = HOST

    def __init__(self, port: int = 0) -> None:
        """With port 0, entering picks a free one and leaves it in `port`."""
        self.port = port

    def __enter__(self) -> Self:
        try:
            listener = socket.create_server((HOST, self.port))
        except OSError as error:
            raise LinkError(
                f"cannot start a broker on port {self.port}: {error.strerror}"
            ) from None
        self.port = listener.getsockname()[1]
        # amqtt warns of every client that comes and goes.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        started: Future[None] = Future()
        self._stopping: Future[None] = Future()
        self._thread = threading.Thread(
            target=self._run, args=(listener, started), name="broker", daemon=True
        )
        self._thread.start()
        started.result()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stopping.set_result(None)
        self._thread.join(timeout=10)

    def _run(self, listener: socket.socket, started: Future[None]) -> None:
        with listener:
            try:
                asyncio.run(self._serve(listener, started))
            except Exception as error:
                if started.done():
                    raise
                started.set_exception(error)

    async def _serve(self, listener: socket.socket, started: Future[None]) -> None:
        """The sockets are handled here, since amqtt leaves some open when it stops."""
        broker = Broker(_CONFIG)
        clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

        async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                with contextlib.suppress(Exception):  # One client's nonsense ends only its visit.
                    link = writer.get_extra_info("socket")
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    await broker.external_connected(
                        StreamReaderAdapter(reader), StreamWriterAdapter(writer), "default"
                    )
            finally:
                writer.transport.abort()
                del clients[writer]

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            clients[writer] = asyncio.create_task(attend(reader, writer))

        await broker.start()
        server = await asyncio.start_server(accept, sock=listener)
        started.set_result(None)
        await asyncio.wrap_future(self._stopping)
        server.close()
        await asyncio.sleep(0.05)  # Lets a client that was being accepted reach `clients`.
        for writer in clients:
            writer.transport.abort()
        if clients:
            await asyncio.wait(clients.values(), timeout=2)
        await broker.shutdown()
