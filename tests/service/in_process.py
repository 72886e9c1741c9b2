"""The service as `bpcfast serve` sets it up, but in this process and with no port."""

import contextlib
import io
from unittest import mock

import httpx
from anyio.from_thread import start_blocking_portal

from benchmarks.served import Reply, Served
from bpcfast import cli
from bpcfast.service import serving


class InProcess(Served):
    """Threads may ask at once. What is wrong with the flags raises `BpcfastError`."""

    def __init__(self, *flags):
        said = io.StringIO()
        with mock.patch.object(serving, "serve") as serve, contextlib.redirect_stderr(said):
            line = ["serve", "--port", "0", "--threads", "1", *map(str, flags)]
            cli.app(line, standalone_mode=False)
        self._said, self._stack = said, contextlib.ExitStack()
        opened = serving.opened(serve.call_args.args[0], lambda line: print(line, file=said))
        self.api, _ = self._stack.enter_context(opened)
        self._loop = self._stack.enter_context(start_blocking_portal())
        transport = httpx.ASGITransport(self.api.app())
        self._client = httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1")

    @property
    def said(self):
        return self._said.getvalue()

    def ask(self, method, path, body=None, headers=None):
        request = self._client.build_request(method, path, content=body, headers=headers)
        response = self._loop.call(self._client.send, request)
        return Reply(response.status_code, response.headers, response.content)

    def stop(self):
        self._stack.close()
        return self.said
