"""An S3 server and Dask processes of the tests' own, on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs

import s3fs
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server

from support import wait_for


class Quiet(WSGIRequestHandler):
    def log(self, *arguments):
        pass


class Store:
    """moto's server. `fault(method, path)` may give an HTTP status, an S3 error code and a message to answer with.

    `policy(method, key)` says whether a request is allowed. A listing is the method LIST, with its prefix as the key.
    """

    def __init__(self):
        self.fault = None
        self.policy = None
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True, request_handler=Quiet)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.url = f"http://127.0.0.1:{self._server.port}"
        self.files = s3fs.S3FileSystem(endpoint_url=self.url, use_listings_cache=False)
        self.settings = {"storage.endpoint_url": self.url, "storage.timeout_seconds": 10}

    def _failure(self, request):
        method = request["REQUEST_METHOD"]
        key = request["PATH_INFO"].lstrip("/").partition("/")[2]
        query = parse_qs(request["QUERY_STRING"])
        asked = ("LIST", query.get("prefix", [""])[0]) if "list-type" in query else (method, key)
        if self.policy and not self.policy(*asked):
            return "403 Forbidden", "AccessDenied"
        return self.fault and self.fault(method, request["PATH_INFO"])

    def _answer(self, request, start_response):
        if not (failure := self._failure(request)):
            return self._moto(request, start_response)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        start_response(failure[0], [("Content-Type", "application/xml")])
        if request["REQUEST_METHOD"] == "HEAD":
            return []
        # Real stores quote the key's id in some errors.
        message = failure[2] if failure[2:] else f"no, {os.environ['AWS_ACCESS_KEY_ID']}"
        return [f"<Error><Code>{failure[1]}</Code><Message>{message}</Message></Error>".encode()]

    def bucket_with(self, day):
        bucket = f"s3://test-{uuid.uuid4().hex[:8]}"
        self.files.mkdir(bucket)
        self.files.put(f"{day}/", f"{bucket}/day", recursive=True)
        return bucket

    def stop(self):
        self._server.shutdown()


class Link:
    """The network in front of a `Store`, at an address of its own.

    `carry(direction, carried, data)` is asked before a piece goes "up" or "down", with the bytes that its connection
    has carried that way. It may sleep. If it gives False, the connection stays open and carries no more that way.
    """

    def __init__(self, store):
        self.carry = lambda direction, carried, data: True
        self._store = ("127.0.0.1", int(store.url.rpartition(":")[2]))
        self._sockets = []
        self._port = 0
        self._listen()
        self.url = f"http://127.0.0.1:{self._port}"

    def _listen(self):
        listener = socket.create_server(("127.0.0.1", self._port))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
        self._port = listener.getsockname()[1]
        self._sockets.append(listener)
        threading.Thread(target=self._accept, args=[listener], daemon=True).start()

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                near = listener.accept()[0]
                far = socket.create_connection(self._store)
                self._sockets += [near, far]
                for way in (("up", near, far), ("down", far, near)):
                    threading.Thread(target=self._pump, args=way, daemon=True).start()

    def _pump(self, direction, source, target):
        carried = 0
        with suppress(OSError):
            while data := source.recv(2**16):
                if not self.carry(direction, carried, data):
                    return
                target.sendall(data)
                carried += len(data)
            target.shutdown(socket.SHUT_WR)

    def hang(self):
        self.carry = lambda *_: False

    def restart(self, seconds):
        self.stop()
        time.sleep(seconds)
        self._listen()

    def stop(self):
        while self._sockets:
            with suppress(OSError), self._sockets.pop(0) as one:
                one.shutdown(socket.SHUT_RDWR)


def certificates(folder):
    """A private CA, and one certificate that it signs."""
    folder.mkdir(exist_ok=True)
    authority, key, now = (
        ec.generate_private_key(ec.SECP256R1()),
        ec.generate_private_key(ec.SECP256R1()),
        datetime.now(UTC),
    )
    for name, own in (("ca", authority), ("cert", key)):
        subject, issuer = (x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)]) for text in (name, "ca"))
        draft = x509.CertificateBuilder(
            issuer, subject, own.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(1)
        )
        signed = draft.add_extension(x509.BasicConstraints(name == "ca", None), critical=True).sign(
            authority, hashes.SHA256()
        )
        (folder / f"{name}.pem").write_bytes(signed.public_bytes(serialization.Encoding.PEM))
    (folder / "key.pem").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return {
        "tls_ca_file": str(folder / "ca.pem"),
        "tls_cert": str(folder / "cert.pem"),
        "tls_key": str(folder / "key.pem"),
    }


@contextmanager
def _process(folder, arguments, **environment):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    command.append("--no-dashboard")
    process = subprocess.Popen(command, cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def separate_cluster(folder, workers, tls=None, **worker_environment):
    """`dask scheduler` and `dask worker` processes, in a working folder of their own. Gives the address and them."""
    folder.mkdir()
    secure = (
        ["--protocol", "tls", *(part for key, path in tls.items() for part in (f"--{key.replace('_', '-')}", path))]
        if tls
        else []
    )
    file = folder / "scheduler.json"
    with ExitStack() as stack:
        started = [
            stack.enter_context(_process(folder, ["scheduler", "--port", "0", "--scheduler-file", str(file), *secure]))
        ]
        # Workers wait for the scheduler's file, so all the processes start at the same time.
        worker = ["worker", "--scheduler-file", str(file), "--no-nanny", "--nthreads", "1"]
        worker += ["--local-directory", str(folder), *secure]
        started += [stack.enter_context(_process(folder, worker, **worker_environment)) for _ in range(workers)]
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], started
