"""Local and S3 paths behind one small interface. A write is whole or absent on both."""

import os
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from stressgrid.base.errors import RunError, refusal
from stressgrid.base.settings import Storage

PathLike = str | os.PathLike[str]
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class Entry(NamedTuple):
    """`stamp` changes whenever a file is rewritten or replaced."""

    name: str
    is_folder: bool
    size: int
    stamp: str


def without_secrets(message: str) -> str:
    for name in _SECRETS:
        message = message.replace(os.environ[name], "***") if os.environ.get(name) else message
    return message


@dataclass(frozen=True)
class Location(ABC):
    path: str

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    @property
    def name(self) -> str:
        return Path(self.path).name

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path[: -len(self.name) - 1] or "/")

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        with self.open() as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._explained("read"), self._open() as file:
            yield file

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except self._failures() as error:
            raise RunError(without_secrets(f"cannot {action} {self}: {error}")) from None

    def _failures(self) -> tuple[type[Exception], ...]:
        return (OSError,)

    @abstractmethod
    def _open(self) -> IO[bytes]: ...

    @abstractmethod
    def entry(self) -> Entry | None: ...

    @abstractmethod
    def entries(self) -> list[Entry]:
        """What the folder holds, by name; nothing if it does not exist."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def remove(self) -> None:
        """Delete the file or the folder, if it is there."""

    @abstractmethod
    def copy(self, target: Self) -> None:
        """Copy the file or folder without reading it, to a path that is free."""

    @abstractmethod
    def prune(self) -> None:
        """Delete the folder if it is empty."""


class Local(Location):
    def _open(self) -> IO[bytes]:
        return Path(self.path).open("rb")

    def entry(self) -> Entry | None:
        path = Path(self.path)
        with self._explained("read"):
            try:
                status = path.stat()
            except (FileNotFoundError, NotADirectoryError):
                return None
        stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ino}"
        return Entry(path.name, stat.S_ISDIR(status.st_mode), status.st_size, stamp)

    def entries(self) -> list[Entry]:
        with self._explained("list"):
            names = sorted(child.name for child in Path(self.path).iterdir()) if Path(self.path).is_dir() else []
        # A link to nothing is listed, so that reading it fails and is not taken for an absent table.
        return [(self / name).entry() or Entry(name, is_folder=False, size=0, stamp="") for name in names]

    def write(self, data: bytes) -> None:
        path = Path(self.path)
        temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
        with self._explained("write"):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with temporary.open("xb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(path)
            finally:
                temporary.unlink(missing_ok=True)

    def remove(self) -> None:
        path = Path(self.path)
        with self._explained("delete"), suppress(FileNotFoundError):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def copy(self, target: Self) -> None:
        def link(source: str, destination: str) -> None:
            # Files are never changed in place, so a hard link is a copy that needs no space.
            try:
                os.link(source, destination)
            except OSError:
                Local(destination).write(Local(source).read())

        with self._explained("copy"):
            Path(target.path).parent.mkdir(parents=True, exist_ok=True)
            if Path(self.path).is_dir():
                shutil.copytree(self.path, target.path, copy_function=link)
            else:
                link(self.path, target.path)

    def prune(self) -> None:
        with suppress(OSError):
            Path(self.path).rmdir()


@dataclass(frozen=True)
class S3(Location):
    """Each process finds its own credentials in the usual AWS places; they are never sent or stored."""

    endpoint_url: str | None = None

    @property
    def _store(self) -> Any:
        import s3fs

        config = {"retries": {"mode": "standard"}, "connect_timeout": 5, "read_timeout": 60}
        return s3fs.S3FileSystem(endpoint_url=self.endpoint_url, use_listings_cache=False, config_kwargs=config)

    def _failures(self) -> tuple[type[Exception], ...]:
        from botocore.exceptions import BotoCoreError, ClientError

        return OSError, BotoCoreError, ClientError

    def _open(self) -> IO[bytes]:
        try:
            file: IO[bytes] = self._store.open(self.path, "rb", cache_type="none")
        except PermissionError:
            # S3 answers "forbidden" for a missing key, unless the whole bucket may be listed.
            if self.entry() is None:
                raise FileNotFoundError(self.path) from None
            raise
        return file

    @staticmethod
    def _entry(info: dict[str, Any]) -> Entry:
        return Entry(Path(info["name"]).name, info["type"] != "file", info["size"], info.get("ETag", ""))

    def entry(self) -> Entry | None:
        with self._explained("read"), suppress(FileNotFoundError):
            return self._listed_entry()
        return None

    def _listed_entry(self) -> Entry | None:
        """Found by listing, since a policy that allows `run/*` forbids any request for the key `run` itself."""
        key = self.path.removeprefix("s3://").partition("/")[2]
        if key:
            with suppress(PermissionError):
                first = self._first_object(prefix=key)
                if first is None:
                    return None
                if first["Key"] == key:
                    return Entry(self.name, is_folder=False, size=first["Size"], stamp=first.get("ETag", ""))
            with suppress(PermissionError):
                return (
                    Entry(self.name, is_folder=True, size=0, stamp="") if self._first_object(prefix=f"{key}/") else None
                )
        # A whole bucket, or a file that may be read but not listed.
        return self._entry(self._store.info(self.path))

    def _first_object(self, prefix: str) -> dict[str, Any] | None:
        request = {"Bucket": self.path.split("/")[2], "Prefix": prefix, "MaxKeys": 1}
        while True:
            page = self._store.call_s3("list_objects_v2", **request)
            if page.get("Contents") or not page.get("IsTruncated"):
                return next(iter(page.get("Contents", [])), None)
            request["ContinuationToken"] = page["NextContinuationToken"]

    def entries(self) -> list[Entry]:
        with self._explained("list"), suppress(FileNotFoundError):
            listed = self._store.ls(self.path, detail=True)
            return sorted(self._entry(info) for info in listed if f"s3://{info['name'].rstrip('/')}" != self.path)
        return []

    def write(self, data: bytes) -> None:
        with self._explained("write"):
            try:
                self._store.pipe_file(self.path, data)
            except FileNotFoundError as error:
                raise OSError(str(error)) from None

    def _keys(self) -> list[str]:
        entry = self.entry()
        if entry is None:
            return []
        return [f"s3://{key}" for key in self._store.find(self.path)] if entry.is_folder else [self.path]

    def remove(self) -> None:
        with self._explained("delete"):
            for key in self._keys():
                self._store.rm_file(key)

    def copy(self, target: Self) -> None:
        with self._explained("copy"):
            for key in self._keys():
                self._store.cp_file(key, target.path + key[len(self.path) :])

    def prune(self) -> None:
        """S3 has no folders of its own."""


def locate(path: PathLike, storage: Storage | str | None = None) -> Location:
    """Local paths become absolute, since workers have their own working folders."""
    text = os.fspath(path)
    scheme, separator, rest = text.partition("://")
    if not separator:
        return Local(str(Path(text).expanduser().resolve()))
    if scheme != "s3":
        raise refusal(f"{scheme}://", "a path is local or starts with s3://")
    if "@" in rest.split("/")[0] or ":" in rest.split("/")[0]:
        raise refusal("s3://", "give credentials in the environment or an AWS profile, never in a path")
    if "" in rest.rstrip("/").split("/"):
        raise refusal(text, "an S3 path is s3://bucket/key, with a bucket's name and no doubled slash")
    return S3(text.rstrip("/"), storage.endpoint_url if isinstance(storage, Storage) else storage)
