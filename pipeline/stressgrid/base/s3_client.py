"""Requests to an S3 store: each is retried within the deadline, and fails as an `OSError` that says why.

These use botocore's plain sockets, on which a timeout means that nothing has moved, in either direction.
"""

import io
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeVar

from stressgrid.base.deadline import Attempt, Deadline, PassingError
from stressgrid.base.settings import Storage
from stressgrid.base.text import masked

T = TypeVar("T")
# S3's limit for one request. Below it no parts are used, since joining them is not safe to repeat on every store.
_MOST_BYTES = 5 * 2**30
_CHUNK_BYTES = 2**16
_PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
_PASSING_CODES = {
    "BadDigest",
    "IncompleteBody",
    "InternalError",
    "OperationAborted",
    "RequestTimeout",
    "SlowDown",
    "XAmzContentSHA256Mismatch",
}
# botocore's clients may be shared between threads, but not made by two at once.
_making = threading.Lock()


@lru_cache(maxsize=4)
def _session(environment: frozenset[tuple[str, str]]) -> Any:
    """A session keeps the credentials that it first found, so each environment has its own."""
    import botocore.session

    return botocore.session.get_session()


@lru_cache(maxsize=16)
def _client(session: Any, endpoint_url: str | None, wait: float) -> Any:
    from botocore.config import Config

    retries = {"mode": "standard", "total_max_attempts": 1}
    config = Config(connect_timeout=wait, read_timeout=wait, retries=retries, max_pool_connections=32)
    return session.create_client("s3", endpoint_url=endpoint_url, config=config)


@cache
def _deadline(store: str, seconds: float) -> Deadline:
    return Deadline(store, seconds)


class _Upload(io.BytesIO):
    def __init__(self, data: bytes, attempt: Attempt) -> None:
        super().__init__(data)
        self._attempt = attempt

    def read(self, size: int | None = -1) -> bytes:
        if self.tell() > _CHUNK_BYTES:
            self._attempt.moved()
        return super().read(size)


class NoSuchBucketError(OSError):
    """It is no `FileNotFoundError`, which would pass for a table that is merely absent."""


@dataclass(frozen=True)
class Bucket:
    name: str
    storage: Storage

    @property
    def _store(self) -> str:
        url = self.storage.endpoint_url or os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
        if not url:
            return "the S3 store"
        scheme, separator, rest = url.rpartition("://")
        return f"the store at {scheme}{separator}{rest.rpartition('@')[2].partition('?')[0]}"

    def _refusal(self, response: dict[str, Any], session: Any) -> Exception:
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        details = response.get("Error", {})
        code = details.get("Code") or ""
        if code == "NoSuchBucket":
            return NoSuchBucketError(f"{self._store} has no bucket named {self.name}; create it, or correct the path")
        # Ceph sends a code and no message, and the answer to a HEAD request has only a status.
        answer = " ".join(dict.fromkeys(filter(None, [str(status), code])))
        if message := details.get("Message"):
            answer += f" ({' '.join(message.split())[:300]})"
        if credentials := session.get_credentials():
            # Stores quote a key in some errors, and a profile's keys are not in the environment.
            keys = credentials.get_frozen_credentials()
            answer = masked(answer, [keys.access_key, keys.secret_key, keys.token])
        if status in _PASSING_STATUSES or code in _PASSING_CODES:
            return PassingError(f"answered {answer}")
        kind = {403: PermissionError, 404: FileNotFoundError}.get(status, OSError)
        return kind(f"{self._store} answered {answer}")

    def _request(self, send: Callable[[Any, Attempt], T], *, writes: bool) -> T:
        import urllib3.exceptions
        from botocore import exceptions as boto
        from botocore.parsers import ResponseParserError

        broken = (boto.HTTPClientError, boto.IncompleteReadError, boto.FlexibleChecksumError, ResponseParserError)
        environment = frozenset((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))

        def once(attempt: Attempt) -> T:
            try:
                with _making:
                    session = _session(environment)
                    client = _client(session, self.storage.endpoint_url, attempt.wait)
                return send(client, attempt)
            except boto.ClientError as error:
                raise self._refusal(error.response, session) from None
            except boto.NoCredentialsError:
                raise OSError(f"there are no credentials for {self._store} in the environment or a profile") from None
            except (boto.ReadTimeoutError, boto.ConnectTimeoutError):
                raise PassingError("did not answer") from None
            except boto.SSLError as error:
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise OSError(f"the certificate of {self._store} is not trusted; see AWS_CA_BUNDLE") from None
                raise PassingError("broke off the TLS connection") from None
            except boto.ConnectionError:
                raise PassingError("could not be reached") from None
            except (*broken, urllib3.exceptions.HTTPError) as error:
                # The library's own words are left out, since they can quote a signed header.
                if "Invalid header" in str(error):
                    raise OSError("the AWS credentials hold a line break or another stray character") from None
                raise PassingError("stalled or broke off") from None
            except (boto.BotoCoreError, ValueError) as error:
                raise OSError(" ".join(str(error).split()) or type(error).__name__) from None

        return _deadline(self._store, self.storage.timeout_seconds).retry(once, writes=writes)

    def call(self, operation: str, body: bytes | None = None, **request: Any) -> dict[str, Any]:
        def send(client: Any, attempt: Attempt) -> dict[str, Any]:
            upload = {} if body is None else {"Body": _Upload(body, attempt)}
            return dict(getattr(client, operation)(Bucket=self.name, **request, **upload))

        return self._request(send, writes=not operation.startswith(("head_", "list_")))

    def pages(self, prefix: str, **request: Any) -> Iterator[dict[str, Any]]:
        while True:
            page = self.call("list_objects_v2", Prefix=prefix, **request)
            yield page
            if not page.get("IsTruncated"):
                return
            request["ContinuationToken"] = page["NextContinuationToken"]

    def get(self, key: str, start: int = 0, stop: int | None = None) -> tuple[bytes, str]:
        """The bytes and their version's ETag. A download that is cut off goes on from where it stopped."""
        received = io.BytesIO()
        version = ""

        def send(client: Any, attempt: Attempt) -> None:
            nonlocal version
            first = start + received.tell()
            span = {"Range": f"bytes={first}-{'' if stop is None else stop - 1}"} if first or stop else {}
            answer = client.get_object(Bucket=self.name, Key=key, **span)
            with closing(answer["Body"]) as body:
                if received.tell() and answer.get("ETag", "") != version:
                    received.seek(0)
                    received.truncate()
                    raise PassingError("replaced a file while it was being read")
                version = answer.get("ETag", "")
                # The last chunk is kept only once the whole is checked, so that a retry has something to ask for.
                latest = b""
                for chunk in body.iter_chunks(_CHUNK_BYTES):
                    if received.write(latest):
                        attempt.gained()
                    latest = chunk
                received.write(latest)

        self._request(send, writes=False)
        return received.getvalue(), version

    def put(self, key: str, data: bytes, content_type: str) -> None:
        def part(start: int, stop: int, **request: Any) -> str:
            return str(self.call("upload_part", data[start:stop], **request)["ETag"])

        if len(data) > _MOST_BYTES:
            self._in_parts(key, len(data), content_type, part)
        else:
            self.call("put_object", data, Key=key, ContentType=content_type)

    def copy(self, key: str, source: dict[str, str], size: int, content_type: str) -> None:
        def part(start: int, stop: int, **request: Any) -> str:
            answer = self.call(
                "upload_part_copy", CopySource=source, CopySourceRange=f"bytes={start}-{stop - 1}", **request
            )
            return str(answer["CopyPartResult"]["ETag"])

        if size > _MOST_BYTES:
            self._in_parts(key, size, content_type, part)
        else:
            self.call("copy_object", Key=key, CopySource=source, ContentType=content_type, MetadataDirective="REPLACE")

    def _in_parts(self, key: str, size: int, content_type: str, part: Callable[..., str]) -> None:
        started = self.call("create_multipart_upload", Key=key, ContentType=content_type)
        upload = {"Key": key, "UploadId": started["UploadId"]}
        try:
            parts = []
            for number, start in enumerate(range(0, size, _MOST_BYTES), 1):
                tag = part(start, min(start + _MOST_BYTES, size), PartNumber=number, **upload)
                parts.append({"PartNumber": number, "ETag": tag})
            self.call("complete_multipart_upload", MultipartUpload={"Parts": parts}, **upload)
        except OSError:
            with suppress(OSError):
                self.call("abort_multipart_upload", **upload)
            raise
