"""A `stressgrid serve` process on loopback, for the tests to use."""

import http.client
import json
import signal
import subprocess
from urllib.parse import parse_qs, urlencode, urlsplit

from support import COMMAND


class Served:
    def __init__(self, day, *arguments, **options):
        command = [*COMMAND, "serve", str(day), "--port", "0", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
        self.link = self.process.stdout.readline().strip()
        assert self.link, self.process.stderr.read()
        parts = urlsplit(self.link)
        self.port = parts.port
        self.url = f"http://127.0.0.1:{self.port}"
        [self.token] = parse_qs(parts.query)["token"]

    def get(self, path, parameters=None, *, headers=None, method="GET", body=None, token=True):
        """The response, with its `body` read."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        sent = ({"Authorization": f"Bearer {self.token}"} if token else {}) | (headers or {})
        connection.request(method, f"{path}?{urlencode(parameters, doseq=True)}" if parameters else path, body, sent)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def json(self, path, parameters=None, status=200):
        response = self.get(f"/api/v1/{path}", parameters)
        assert response.status == status, response.body
        return json.loads(response.body)

    def stop(self):
        """Ctrl-C. Gives what the server wrote to standard error."""
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.communicate(timeout=60)[1]
        finally:
            self.process.kill()
