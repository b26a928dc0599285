"""A daily run on SLURM. It needs stressgrid[slurm].

Start it in a folder that the nodes share. DAY and OUT are on S3, or in such a folder.
"""

import argparse
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client, Security

import stressgrid

# Dask's status pages are plain HTTP that asks for no certificate.
STATUS_PAGES = "127.0.0.1:0"


@contextmanager
def temporary_certificate() -> Iterator[Security]:
    """A certificate for this run alone, in a folder that only this user can read and that is deleted afterwards."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".stressgrid-tls-", dir=".") as folder:
        # The paths go into the job's script unquoted, so they leave out the working folder, which may hold spaces.
        cert = Path(Path(folder).name, "cert.pem")
        key = cert.with_name("key.pem")
        cert.write_text(made.tls_worker_cert)
        key.touch(mode=0o600)
        key.write_text(made.tls_worker_key)
        files = {"tls_ca_file": str(cert)}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key)}
        yield Security(require_encryption=True, **files)


def exit_on_signals() -> None:
    """Unwind, so that the jobs are cancelled and the key is deleted. dask-jobqueue alone would exit 0 on Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: sys.exit(128 + received))


def main(day: str, out: str, jobs: int = 2, cores: int = 8) -> None:
    with (
        temporary_certificate() as security,
        SLURMCluster(
            cores=cores,
            processes=cores,
            memory=f"{2 * cores}GB",
            walltime="00:30:00",
            security=security,
            scheduler_options={"dashboard_address": STATUS_PAGES},
            worker_extra_args=["--dashboard-address", STATUS_PAGES],
        ) as cluster,
    ):
        cluster.scale(jobs=jobs)
        with Client(cluster) as client:
            print(stressgrid.run(day, out, client=client, settings={"cluster.timeout_seconds": 1800}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("day", metavar="DAY")
    parser.add_argument("out", metavar="OUT")
    parser.add_argument("--jobs", type=int, help="how many jobs to submit (default 2)")
    parser.add_argument("--cores", type=int, help="workers in each job, with one core and 2 GB each (default 8)")
    exit_on_signals()
    main(**vars(parser.parse_args()))
