"""A stretch of network between a client and a test's broker, which can fail."""

import contextlib
import select
import socket
import threading

from tests.brokers import HOST


class Relay:
    """A client that goes through it also seems to be on another computer: its lock differs."""

    def __init__(self, broker):
        self.swallowed = bytearray()
        self._broker = broker
        self._listener = socket.create_server((HOST, 0))
        self.address = {"host": HOST, "port": self._listener.getsockname()[1]}
        self._peers = {}
        self._dead = set()
        self._clients = []
        self._lock = threading.Lock()
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def go_silent(self):
        """Pass nothing more on the present connections, not even their end."""
        with self._lock:
            self._dead.update(self._peers)

    def hang_up_on_clients(self):
        with self._lock:
            for client in self._clients:
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

    def tell_last_client(self, data):
        with self._lock:
            self._clients[-1].sendall(data)

    def _serve(self):
        listening = [self._listener]
        while self._running:
            for end in select.select(listening, [], [], 0.02)[0]:
                with self._lock:
                    if end is self._listener:
                        listening += self._accept()
                    elif not self._pass_on(end):
                        listening.remove(end)

    def _accept(self):
        client, _ = self._listener.accept()
        server = socket.create_connection((HOST, self._broker.port))
        self._peers |= {client: server, server: client}
        self._clients.append(client)
        return [client, server]

    def _pass_on(self, end):
        data = b""
        with contextlib.suppress(OSError):
            data = end.recv(65536)
        with contextlib.suppress(OSError):
            if end in self._dead:
                self.swallowed += data
            elif data:
                self._peers[end].sendall(data)
            else:
                self._peers[end].shutdown(socket.SHUT_RDWR)
        return bool(data)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        for end in [self._listener, *self._peers]:
            end.close()
