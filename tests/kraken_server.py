"""A KrakenSDR's IQ server, on loopback."""

import contextlib
import socket
import threading

from captures import Y, kraken_frame

# The real one's two buffers still hold the frames from when its last client left: another scene, on another carrier.
STALE = [kraken_frame(Y.conj(), frequency=100e6, stamp=-3_600_000)] * 2


@contextlib.contextmanager
def serving(frames, stall=False):
    """Yields the address, and the requests that came."""
    requests, done = [], threading.Event()

    def serve():
        with server.accept()[0] as client, contextlib.suppress(OSError):
            for frame in STALE + frames:
                requests.append(client.recv(64))
                client.sendall(frame)
            done.wait(30 * stall)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield f"kraken://127.0.0.1:{server.getsockname()[1]}", requests
        finally:
            done.set()
