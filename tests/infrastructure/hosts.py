"""Hosts that are network namespaces on one bridge, with no route out. The tests themselves are the host `client`."""

import os
import signal
import socket
import ssl
import subprocess
from contextlib import suppress

from support import wait_for

NAMES = ("client", "scheduler", "worker1", "worker2", "store", "login", "node")
ADDRESSES = {name: f"10.0.0.{number}" for number, name in enumerate(NAMES, start=1)}
TLS_ALERT = b"\x15\x03"


def call(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def ip(words):
    call("ip", *words.split())


def on(host, *command):
    """The command that runs this one on the host, in the same process."""
    named = [
        "unshare",
        "--uts",
        "sh",
        "-c",
        'hostname "$0" && exec env --default-signal "$@"',
        host,
        *map(str, command),
    ]
    return named if host == "client" else ["ip", "netns", "exec", host, *named]


def build_network(folder):
    lines = ["127.0.0.1 localhost", f"{ADDRESSES['scheduler']} stressgrid-scheduler"]
    lines += [f"{address} {name}" for name, address in ADDRESSES.items()]
    (folder / "hosts").write_text("\n".join(lines) + "\n")
    call("mount", "--bind", folder / "hosts", "/etc/hosts")
    socket.sethostname("client")
    ip("link set lo up")
    ip("link add name switch up type bridge")
    ip(f"address add {ADDRESSES['client']}/24 dev switch")
    for host in NAMES[1:]:
        ip(f"netns add {host}")
        ip(f"link add name to-{host} up master switch type veth peer name eth0 netns {host}")
        ip(f"-netns {host} address add {ADDRESSES[host]}/24 dev eth0")
        ip(f"-netns {host} link set eth0 up")
        ip(f"-netns {host} link set lo up")


def cut_off(host):
    """Its packets are lost, and neither side is told."""
    ip(f"link set to-{host} nomaster")


def reconnect(host):
    ip(f"link set to-{host} master switch")


def is_listening(host, port):
    with suppress(OSError), socket.create_connection((host, port), timeout=1):
        return True
    return False


def outward_ports(host):
    """The ports on which the host listens beyond loopback."""
    listing = call(*on(host, "ss", "--no-header", "--listening", "--tcp", "--numeric"))
    bound = [line.split()[3].rpartition(":") for line in listing.splitlines()]
    return {int(port) for address, _, port in bound if address not in ("127.0.0.1", "[::1]")}


def _answer(host, port, wrap=lambda plain: plain):
    refusals = (ConnectionResetError, BrokenPipeError, ssl.SSLError)
    with suppress(*refusals), socket.create_connection((host, port), 20) as plain, wrap(plain) as connection:
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        return connection.recv(15).partition(TLS_ALERT)[0]
    return b""


def open_doors(host, ports=None):
    """What the host says to a visitor with no certificate, by port. A port that demands one says nothing."""
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname = False
    trusting.verify_mode = ssl.CERT_NONE
    ports = outward_ports(host) if ports is None else ports
    assert ports, f"nothing is listening on {host}"
    answers = {port: _answer(host, port) or _answer(host, port, trusting.wrap_socket) for port in ports}
    return {port: answer for port, answer in answers.items() if answer}


class Process(subprocess.Popen):
    """Leads a group of its own, so that a worker ends with its nanny."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("wb") as file:
            super().__init__(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True, **options
            )

    @property
    def said(self):
        return self._log.read_text(errors="replace")

    def wait_until(self, condition, seconds=90):
        def is_met():
            assert self.poll() is None, self.said
            return condition()

        wait_for(is_met, seconds)

    def pause_when(self, condition):
        self.wait_until(condition)
        self.send_signal(signal.SIGSTOP)

    def resume(self):
        self.send_signal(signal.SIGCONT)

    def ends(self, status, within=90):
        """Require the exit status within so many seconds, and give what the process said."""
        with suppress(subprocess.TimeoutExpired):
            self.wait(within)
        assert self.returncode is not None, f"still running after {within} s:\n{self.said}"
        assert self.returncode == status, self.said
        return self.said

    def end(self):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()


class Processes:
    """Starts processes in one working folder, and ends them all. pytest shows their last words if a test fails."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def start(self, host, *command, **environment):
        log = self.folder / f"{len(self._started)}-{host}.log"
        process = Process(on(host, *command), log, cwd=self.folder, env=os.environ | environment)
        self._started.append((host, process))
        return process

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for host, process in reversed(self._started):
            process.end()
            print(f"--- {host}\n{process.said[-1500:]}")
