"""A running `bpcfast serve` with a client, for the benchmarks and the tests. It needs Linux."""

import http.client
import json
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

BOUNDARY = "d1c9e3a0f5b84c27"
FORM = {"Content-Type": f"multipart/form-data; boundary={BOUNDARY}"}


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def labels(self):
        assert self.status == 200, self.body
        return self.json["labels"]


def form(*files, **fields):
    """The body of an upload. Each file is a name and its bytes."""
    parts = [(f'name="{name}"', value.encode()) for name, value in fields.items()]
    parts += [(f'name="picture"; filename="{name}"', data) for name, data in files]
    heads = (
        f"--{BOUNDARY}\r\nContent-Disposition: form-data; {about}\r\n\r\n" for about, _ in parts
    )
    body = b"".join(
        head.encode() + data + b"\r\n" for head, (_, data) in zip(heads, parts, strict=True)
    )
    return body + f"--{BOUNDARY}--\r\n".encode()


class Served:
    """It is ready when this returns. Each thread keeps a connection of its own."""

    def __init__(self, *flags, program=("-m", "bpcfast", "serve"), tls=None, **options):
        line = [sys.executable, *program, "--port", "0", *map(str, flags)]
        self.process = subprocess.Popen(line, stderr=subprocess.PIPE, text=True, **options)
        self.said, self._tls, self._threads, self._connections = "", tls, threading.local(), []
        while not (said := self.process.stderr.readline()).startswith("ready on "):
            self.said += said
            assert said, self.said
        self.port = urlsplit(said.split()[-1]).port
        self.url = f"http://127.0.0.1:{self.port}"

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(
                "127.0.0.1", self.port, timeout=200, context=self._tls
            )
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=200)

    def ask(self, method, path, body=None, headers=None):
        if not hasattr(self._threads, "connection"):
            self._threads.connection = self.connect()
            self._connections.append(self._threads.connection)
        self._threads.connection.request(method, path, body, headers or {})
        response = self._threads.connection.getresponse()
        return Reply(response.status, response.headers, response.read())

    def get(self, path, headers=None):
        return self.ask("GET", path, headers=headers)

    def verify(self, body, headers=None, **query):
        return self.ask("POST", f"/v1/verify?{urlencode(query)}", body, headers)

    @property
    def workers(self):
        lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        return [int(pid) for children in lists for pid in children.read_text().split()]

    def stop(self):
        """Returns all that it has said."""
        for connection in self._connections:
            connection.close()
        if not self.process.stderr.closed:
            self.process.terminate()
            self.said += self.process.communicate(timeout=60)[1]
        return self.said

    def __enter__(self):
        return self

    def __exit__(self, *_):
        assert "Traceback" not in self.stop(), self.said
