"""A dask cluster and an S3 server on this machine's loopback, for the tests and for making faults."""

import contextlib
import io
import json
import logging
import os
import random
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast
from unittest import mock

import pew_kernels

BUCKET = "sweeps"
SECRET = "not-a-real-secret"
Failure = tuple[str, str]
"""A status line, and the code of S3's error."""
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def environment(**changes: str) -> dict[str, str]:
    """For a child process that imports this checkout."""
    paths = Path(__file__).parents[1], Path(pew_kernels.__file__).parents[1]
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths)), **changes}


class Cluster:
    """A scheduler and workers, each a process of its own."""

    def __init__(self, folder: Path) -> None:
        from distributed import Client

        self._folder = folder
        self._processes: list[subprocess.Popen[bytes]] = []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", folder / "scheduler.json")
        for _ in range(2400):
            with contextlib.suppress(OSError, ValueError):
                self.address = json.loads((folder / "scheduler.json").read_text())["address"]
                break
            time.sleep(0.05)
        self.client = Client(self.address, set_as_default=False)

    def _start(self, *arguments: Any, **variables: str) -> subprocess.Popen[bytes]:
        command, quiet = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK], subprocess.DEVNULL
        self._processes.append(
            subprocess.Popen(command, cwd=self._folder, env=environment(**variables), stdout=quiet, stderr=quiet)
        )
        return self._processes[-1]

    def add_workers(self, count: int, **variables: str) -> list[subprocess.Popen[bytes]]:
        before = len(self.client.nthreads())
        workers = [
            self._start("worker", self.address, "--no-nanny", "--nthreads", "1", **variables) for _ in range(count)
        ]
        self.client.wait_for_workers(before + count, timeout=120)
        return workers

    def close(self) -> None:
        self.client.close(timeout=5)
        for process in self._processes:
            process.kill()
            process.wait()


class Server:
    """moto's S3, behind a layer that counts requests and can fail some."""

    def __init__(self) -> None:
        from moto.server import create_backend_app

        self._app, self._random, self._lock = create_backend_app("s3"), random.Random(0), threading.Lock()
        self.requests: Counter[str] = Counter()
        self.failing_share, self.failure = 0.0, ("503 Slow Down", "SlowDown")
        self.interfere: Callable[[Any, Callable[[], Any]], Failure | None] = lambda *_: None
        """Gets each request and a way to let it through unanswered. It may return a failure to answer with."""

    def __call__(self, request: Any, respond: Any) -> Any:
        # Before the lock, which a sender that is frozen in mid-upload would hold for good.
        request["wsgi.input"] = io.BytesIO(request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0)))
        if failure := self.interfere(request, lambda: list(self._app(request, cast(Any, lambda *_: None)))):
            return _fail(respond, failure)
        with self._lock:  # moto is not safe under threads.
            self.requests["LIST" if "list-type" in request["QUERY_STRING"] else request["REQUEST_METHOD"]] += 1
            if self._random.random() >= self.failing_share:
                return list(self._app(request, respond))
        return _fail(respond, self.failure)


def _fail(respond: Any, failure: Failure) -> list[bytes]:
    respond(failure[0], [("Content-Type", "application/xml")])
    return [f"<Error><Code>{failure[1]}</Code><Message>{SECRET}</Message></Error>".encode()]


@contextlib.contextmanager
def s3_server() -> Iterator[Server]:
    """With one bucket. Meanwhile the environment points every library at it, and at nothing else."""
    variables = {
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    others = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("AWS_") and not name.lower().endswith("_proxy")
    }
    with mock.patch.dict(os.environ, others | variables, clear=True):
        import boto3
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        server = Server()
        http = make_server("127.0.0.1", 0, server, threaded=True)
        os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, daemon=True).start()
        try:
            boto3.Session().client("s3").create_bucket(Bucket=BUCKET)
            yield server
        finally:
            http.shutdown()
