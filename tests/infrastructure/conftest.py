"""Real servers on separate hosts. `make test-infrastructure` runs these tests, and `make test` leaves them out."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from ceph import Ceph
from hosts import Processes, build_network, call

import stressgrid
from servers import certificates
from support import ROOT

IN_NAMESPACES = "STRESSGRID_TEST_NAMESPACES" in os.environ
collect_ignore_glob = [] if IN_NAMESPACES else ["*"]


@pytest.fixture(scope="session", autouse=True)
def network(tmp_path_factory):
    if not IN_NAMESPACES or call("ip", "address", "show", "up"):
        pytest.exit("These tests change the network that they are in. Run them with make test-infrastructure.", 2)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    # The product's own retries are under test.
    os.environ.pop("AWS_MAX_ATTEMPTS", None)
    os.environ["AWS_ENDPOINT_URL"] = Ceph.URL
    os.environ["TMPDIR"] = "/run/tmp"
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    build_network(tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="session")
def ceph(network, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("ceph")) as processes:
        yield Ceph(processes)


@pytest.fixture(scope="session")
def store(ceph, market, clean_run):
    """The bucket `clearing`, which holds `day`. The local run comes first, since it compiles the kernels."""
    ceph.files.mkdir("clearing")
    ceph.files.put(f"{market}/", "clearing/day", recursive=True)
    return ceph.files


@pytest.fixture(scope="session")
def earlier(market, tmp_path_factory):
    """A result whose figures differ from those of `clean_run`."""
    folder = tmp_path_factory.mktemp("earlier") / "run"
    return folder, stressgrid.run(market, folder, settings={"margin.imr_scale": 2})


@pytest.fixture
def out(store, earlier, tmp_path):
    """A folder in the bucket that holds the earlier result."""
    path = f"s3://clearing/{tmp_path.name}"
    store.put(f"{earlier[0]}/", path, recursive=True)
    return path


@pytest.fixture
def processes(tmp_path):
    """Their working folder has the certificates in `tls`, and the manual's settings file."""
    certificates(tmp_path / "tls")
    settings = Path(shutil.copytree(ROOT / "configs", tmp_path / "configs")) / "cluster-tls.toml"
    settings.write_text(settings.read_text().replace("/tls/", f"{tmp_path}/tls/"))
    with Processes(tmp_path) as started:
        yield started
