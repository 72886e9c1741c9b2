"""The baseline for the service: the script behind the same web server, with no journal."""

import argparse
import socket
import sys

import cv2
import numpy as np
import uvicorn
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

import bpcfast
from benchmarks import baselines

parser = argparse.ArgumentParser()
for flag in ("--port", "--model", "--templates"):
    parser.add_argument(flag)
flags = parser.parse_args()
templates, score = np.load(flags.templates), baselines.llr(bpcfast.load_model(flags.model))


async def verify(request):
    query, data = request.query_params, np.frombuffer(await request.body(), np.uint8)
    is_raw = "width" in query
    capture = data.reshape(-1, int(query["width"])) if is_raw else cv2.imdecode(data, 0)
    return JSONResponse({"labels": [float(score(templates[int(query["serial"])], capture))]})


listener = socket.create_server(("127.0.0.1", int(flags.port)))
print(f"ready on http://127.0.0.1:{listener.getsockname()[1]}", file=sys.stderr, flush=True)
app = Starlette(routes=[Route("/v1/verify", verify, methods=["POST"])])
uvicorn.Server(uvicorn.Config(app, log_level="error", timeout_keep_alive=600)).run([listener])
