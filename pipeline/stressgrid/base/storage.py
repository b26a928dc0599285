"""Local and S3 paths behind one small interface. A write is whole or absent on both."""

import errno
import io
import os
import shutil
import stat
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple, Self, cast

from stressgrid.base.errors import RunError, refusal
from stressgrid.base.s3_client import Bucket, NoSuchBucketError
from stressgrid.base.settings import Storage
from stressgrid.base.text import masked

PathLike = str | os.PathLike[str]
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# Not `mimetypes`, whose answers differ from one machine to the next.
_CONTENT_TYPES = {
    ".csv": "text/csv; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".json": "application/json",
    ".md": "text/markdown; charset=utf-8",
    ".parquet": "application/vnd.apache.parquet",
    ".toml": "application/toml",
    ".txt": "text/plain; charset=utf-8",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


class Entry(NamedTuple):
    """`stamp` changes whenever a file is rewritten or replaced."""

    name: str
    is_folder: bool
    size: int
    stamp: str


def without_secrets(message: str) -> str:
    return masked(message, map(os.getenv, _SECRETS))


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
        except NoSuchBucketError as error:
            raise refusal(self.path, str(error)) from None
        except OSError as error:
            raise RunError(without_secrets(f"cannot {action} {self}: {str(error) or type(error).__name__}")) from None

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


class _Ranges(io.RawIOBase):
    """A file of which each read is one call of `fetch(start, stop)`."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size = size
        self._fetch = fetch
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        if at < 0:
            raise OSError(errno.EINVAL, "this is before the start of the file")
        self._at = at
        return at

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._at + size, self._size)
        data = self._fetch(self._at, stop) if stop > self._at else b""
        self._at += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _content_type(key: str) -> str:
    return _CONTENT_TYPES.get(Path(key).suffix.lower(), "application/octet-stream")


@dataclass(frozen=True)
class S3(Location):
    """Each process finds its own credentials in the usual AWS places; they are never sent or stored."""

    # How a file is reached is no part of which file it is.
    storage: Storage = field(compare=False)

    @property
    def _bucket(self) -> Bucket:
        return Bucket(self.path.split("/")[2], self.storage)

    @property
    def _key(self) -> str:
        return self.path.removeprefix("s3://").partition("/")[2]

    @property
    def _prefix(self) -> str:
        return f"{self._key}/" if self._key else ""

    @contextmanager
    def _unless_missing(self) -> Iterator[None]:
        try:
            yield
        except (PermissionError, FileNotFoundError) as error:
            # S3 answers "forbidden" for a missing key, unless the whole bucket may be listed. Only a listing tells a
            # missing bucket from a missing key.
            if self.entry() is None or isinstance(error, FileNotFoundError):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self.path) from None
            raise

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        if start or stop is not None:
            return super().read(start, stop)
        # One request, so that a file that is being replaced, such as a lock's claim, is read as one version.
        with self._explained("read"), self._unless_missing():
            return self._bucket.get(self._key)[0]

    def _open(self) -> IO[bytes]:
        with self._unless_missing():
            opened = self._head()

        def fetch(start: int, stop: int) -> bytes:
            # A parser would take an OSError for damage to the file.
            with self._explained("read"):
                data, version = self._bucket.get(self._key, start, stop)
                if version != opened.stamp:
                    raise OSError("it was replaced while it was being read")
            return data

        return cast(IO[bytes], _Ranges(opened.size, fetch))

    def _head(self) -> Entry:
        found = self._bucket.call("head_object", Key=self._key)
        return Entry(self.name, is_folder=False, size=found["ContentLength"], stamp=found.get("ETag", ""))

    @staticmethod
    def _entry(listed: dict[str, Any]) -> Entry:
        return Entry(Path(listed["Key"]).name, is_folder=False, size=listed["Size"], stamp=listed.get("ETag", ""))

    def entry(self) -> Entry | None:
        with self._explained("read"), suppress(FileNotFoundError):
            return self._listed_entry()
        return None

    def _listed_entry(self) -> Entry | None:
        """Found by listing, since a policy that allows `run/*` forbids any request for the key `run` itself."""
        folder = Entry(self.name, is_folder=True, size=0, stamp="")
        if not self._key:
            self._bucket.call("list_objects_v2", MaxKeys=1)
            return folder
        with suppress(PermissionError):
            first = next(self._objects(self._key, MaxKeys=1), None)
            if first is None:
                return None
            if first["Key"] == self._key:
                return self._entry(first)
        try:
            return folder if next(self._objects(self._prefix, MaxKeys=1), None) else None
        except PermissionError as refused:
            # A file may be read though it may not be listed. The listing's refusal is the one that gives a reason.
            with suppress(PermissionError, FileNotFoundError):
                return self._head()
            raise refused from None

    def _objects(self, prefix: str, **request: Any) -> Iterator[dict[str, Any]]:
        for page in self._bucket.pages(prefix, **request):
            yield from page.get("Contents", [])

    def entries(self) -> list[Entry]:
        found = []
        with self._explained("list"), suppress(FileNotFoundError):
            for page in self._bucket.pages(self._prefix, Delimiter="/"):
                # Some tools mark a folder with an empty object of its name.
                found += [self._entry(one) for one in page.get("Contents", []) if one["Key"] != self._prefix]
                names = [one["Prefix"][len(self._prefix) : -1] for one in page.get("CommonPrefixes", [])]
                found += [Entry(name, is_folder=True, size=0, stamp="") for name in names if name]
        return sorted(found)

    def write(self, data: bytes) -> None:
        with self._explained("write"):
            try:
                self._bucket.put(self._key, data, _content_type(self._key))
            except FileNotFoundError as error:
                raise OSError(str(error)) from None

    def _sizes(self) -> dict[str, int]:
        """Of the file, or of every file in the folder, by key."""
        entry = self.entry()
        if entry is None:
            return {}
        if entry.is_folder:
            return {one["Key"]: one["Size"] for one in self._objects(self._prefix)}
        return {self._key: entry.size}

    def remove(self) -> None:
        with self._explained("delete"):
            for key in self._sizes():
                # Some stores say "not found" to a delete that is repeated.
                with suppress(FileNotFoundError):
                    self._bucket.call("delete_object", Key=key)

    def copy(self, target: Self) -> None:
        with self._explained("copy"):
            for key, size in self._sizes().items():
                new_key = target._key + key[len(self._key) :]
                target._bucket.copy(new_key, {"Bucket": self._bucket.name, "Key": key}, size, _content_type(new_key))

    def prune(self) -> None:
        """S3 has no folders of its own."""


def locate(path: PathLike, storage: Storage | str | None = None) -> Location:
    """Local paths become absolute, since workers have their own working folders. `storage` may be just an endpoint."""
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
    return S3(
        text.rstrip("/"), storage if isinstance(storage, Storage) else Storage.model_construct(endpoint_url=storage)
    )
