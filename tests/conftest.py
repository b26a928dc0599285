import gc
import hashlib
import os
import pkgutil
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]

# Set before numba or any worker starts. Bounds-checked kernels get a cache of their own, renewed by any edit.
_source = b"".join(file.read_bytes() for file in sorted((ROOT / "engine").rglob("*.py")))
_cache = Path(tempfile.gettempdir()) / f"stressgrid-tests-{hashlib.sha256(_source).hexdigest()[:12]}"
os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(_cache)}
# These are the command line's own choices, which save a good part of the tests' time.
gc.set_threshold(200_000, 20, 100)
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
# Nothing may look for real credentials or a real store.
for _name in [name for name in os.environ if name.startswith("AWS_")]:
    del os.environ[_name]
os.environ |= {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy-key-id",
    "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "no_proxy": "127.0.0.1,localhost",
}

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Hypothesis draws on the constants of every module that is loaded, so the tests' order would change its seed."""
    for package in ("stressgrid", "stressgrid_engine", "stressgrid_cluster"):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if module.name != "stressgrid.cli.preload":
                import_module(module.name)


@pytest.fixture
def copy_of(tmp_path):
    """An example that the test may change."""
    return lambda name: Path(shutil.copytree(ROOT / "examples" / name, tmp_path / name))


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    """A synthetic day's folder, not to be changed."""
    import stressgrid

    folder = tmp_path_factory.mktemp("market") / "day"
    stressgrid.generate(folder, accounts=600, scenarios=150, seed=1, plain=True)
    return folder


@pytest.fixture(scope="session")
def clean_run(market, tmp_path_factory):
    import stressgrid

    return stressgrid.run(market, tmp_path_factory.mktemp("clean") / "run")


@pytest.fixture(scope="session")
def series(tmp_path_factory):
    """Six synthetic days and their history."""
    import stressgrid

    folder = tmp_path_factory.mktemp("series") / "days"
    stressgrid.generate(folder, accounts=60, scenarios=30, days=6, seed=2, plain=True)
    return folder


@pytest.fixture(scope="module")
def s3_server():
    from servers import Store

    server = Store()
    yield server
    server.stop()


@pytest.fixture
def store(s3_server):
    """A mock S3 store. A fault or a policy that a test gives it ends with that test."""
    yield s3_server
    s3_server.fault = None
    s3_server.policy = None


@pytest.fixture(scope="session", autouse=True)
def every_output_column_has_a_kind():
    """Whichever test first produces a column with no declared kind fails."""
    from column_checks import require_kinds
    from stressgrid.results.output import Output

    finish = Output.finish

    def checked_finish(self, kind, summary, tables, parts=None, **options):
        for name, table in tables.items():
            require_kinds(name, table.schema)
        for name, saved in (parts or {}).items():
            for part in saved:
                if part is not None:
                    require_kinds(name, part.schema)
        return finish(self, kind, summary, tables, parts or {}, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Output, "finish", checked_finish)
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking", "--disable-quic"]
        )
