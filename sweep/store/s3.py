"""A store in an S3 bucket, through boto3, which also retries throttling and server errors.

A draft is a multipart upload. A worker uploads its parts, and the client commits it by completing the upload.
"""

import contextlib
import errno
import functools
import io
import math
import os
import re
import threading
import uuid
from collections.abc import Iterator
from typing import Any, NamedTuple

from sweep.errors import InputError, notes
from sweep.store.storage import HELD, Staged

_PIECE_BYTES = 16 << 20
_TAIL_BYTES = 1 << 18
_ATTEMPTS = 10
_REFUSALS = ("AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken", "403")
_KNOWN_TO_ARROW = ("env", "shared-credentials-file", "iam-role", "container-role", "assume-role-with-web-identity")
"""Sources of credentials, by boto3's names."""

_connecting = threading.Lock()


@functools.cache
def _connect(_settings: int) -> Any:
    try:
        import boto3
        from botocore.config import Config
    except ImportError:
        raise InputError('a store in S3 needs the extra s3: pip install "pew-sweep[s3]"') from None
    config = Config(
        retries={"mode": "standard", "total_max_attempts": int(os.environ.get("AWS_MAX_ATTEMPTS", _ATTEMPTS))},
        connect_timeout=10,
        read_timeout=60,
        max_pool_connections=64,
        # Parts carry their own checksums, and many servers that speak S3 do not know the newer ones.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    return boto3.Session(region_name=os.environ.get("AWS_REGION")).client("s3", config=config)


def _connection() -> Any:
    with _connecting:
        return _connect(hash((os.getpid(), *sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))))


class _UploadGoneError(OSError):
    """It was completed or aborted, perhaps by a request whose reply was lost."""


class _Reader(io.RawIOBase):
    """Reads by ranges. The end of the file, where Parquet begins, comes with the first request."""

    def __init__(self, storage: "BucketStorage", name: str) -> None:
        self._storage, self._name, self._at = storage, name, 0
        self._tail, self._size = storage.read_range(name, f"-{_TAIL_BYTES}")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def read(self, size: int | None = -1) -> bytes:
        start, tail_start = self._at, self._size - len(self._tail)
        self._at = max(start, self._size if size is None or size < 0 else min(self._size, start + size))
        if start >= tail_start or self._at == start:
            return self._tail[start - tail_start : self._at - tail_start]
        return self._storage.read(self._name, start, self._at - start)


class _Upload(NamedTuple):
    id: str
    pieces: list[dict[str, Any]]
    mark: str
    """Stands in the finished object's metadata, and so tells it from any other of that name."""


class _Draft:
    def __init__(self, storage: "BucketStorage", name: str | None) -> None:
        self._storage, self._name, self._waiting = storage, name, bytearray()
        self._upload: _Upload | None = None

    def _send(self, name: str, size: int) -> None:
        if self._upload is None:
            mark = uuid.uuid4().hex
            begun = self._storage.call("create_multipart_upload", name, Metadata={"draft": mark})
            self._upload = _Upload(begun["UploadId"], [], mark)
        number, piece = len(self._upload.pieces) + 1, bytes(self._waiting[:size])
        sent = self._storage.call("upload_part", name, UploadId=self._upload.id, PartNumber=number, Body=piece)
        self._upload.pieces.append({"PartNumber": number, "ETag": sent["ETag"]})
        del self._waiting[:size]

    def write(self, content: Any) -> int:
        self._waiting += memoryview(content)
        while self._name and len(self._waiting) > _PIECE_BYTES:
            self._send(self._name, _PIECE_BYTES)
        return len(content)

    def finish(self, name: str) -> Staged:
        self._name = name
        self._send(name, len(self._waiting))
        return Staged(name, self._upload)

    def abort(self) -> None:
        if self._name and self._upload:
            self._storage.discard(Staged(self._name, self._upload))


class BucketStorage:
    def __init__(self, bucket: str, prefix: str) -> None:
        if not bucket:
            raise InputError("a store in S3 is named s3://bucket/prefix")
        self._bucket, self._prefix = bucket, f"{prefix}/" if prefix else ""
        self.location = f"s3://{bucket}/{prefix}".rstrip("/")
        self._unconditional: set[str] = set()

    def where(self, name: str) -> str:
        return f"{self.location}/{name}"

    @contextlib.contextmanager
    def _translated(self, name: str) -> Iterator[Any]:
        """Yield the client. A server's own words are left out, since they may quote a credential."""
        try:
            from botocore import exceptions as errors
        except ImportError:
            _connection()
        try:
            yield _connection()
        except errors.ClientError as error:
            code = str(error.response.get("Error", {}).get("Code"))
            if code in ("NoSuchKey", "404"):
                raise FileNotFoundError(errno.ENOENT, "No such object", self.where(name)) from None
            if code == "NoSuchUpload":
                raise _UploadGoneError(errno.EIO, f"S3 answered {code}", self.where(name)) from None
            if code in ("PreconditionFailed", "ConditionalRequestConflict"):
                raise FileExistsError(errno.EEXIST, "The object exists", self.where(name)) from None
            if code in ("NoSuchBucket", "InvalidBucketName"):
                raise InputError(f"{self.location}: there is no bucket {self._bucket!r}") from None
            if error.response.get("ResponseMetadata", {}).get("HTTPStatusCode") == 501:
                raise OSError(errno.ENOSYS, "S3 does not implement the request", self.where(name)) from None
            if code in _REFUSALS:
                raise PermissionError(errno.EACCES, f"S3 refused the credentials ({code})", self.where(name)) from None
            raise OSError(errno.EIO, f"S3 answered {code}", self.where(name)) from None
        except (errors.NoCredentialsError, errors.PartialCredentialsError, errors.ProfileNotFound):
            raise InputError(
                f"{self.location}: found no S3 credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            ) from None
        except errors.ParamValidationError:
            raise InputError(f"{self.location} is not a valid bucket and prefix") from None
        except errors.BotoCoreError as error:
            raise OSError(errno.EIO, f"S3 failed ({type(error).__name__})", self.where(name)) from None

    def call(self, operation: str, name: str, **parameters: Any) -> Any:
        with self._translated(name) as client:
            return getattr(client, operation)(Bucket=self._bucket, Key=self._prefix + name, **parameters)

    def _pages(self, operation: str, folder: str, **parameters: Any) -> list[Any]:
        with self._translated(folder) as client:
            return list(
                client.get_paginator(operation).paginate(
                    Bucket=self._bucket, Prefix=self._prefix + folder, **parameters
                )
            )

    def top_names(self) -> list[str]:
        try:
            pages = self._pages("list_objects_v2", "", Delimiter="/")
        except PermissionError as error:
            raise InputError(f"{self.location}: {error.strerror}") from None
        keys = [
            item.get("Key") or item["Prefix"]
            for page in pages
            for kind in ("Contents", "CommonPrefixes")
            for item in page.get(kind, ())
        ]
        return [name for key in keys if (name := key.removeprefix(self._prefix).rstrip("/"))]

    def list_files(self, folder: str) -> dict[str, str]:
        found = [item for page in self._pages("list_objects_v2", f"{folder}/") for item in page.get("Contents", ())]
        return {
            item["Key"].removeprefix(self._prefix): item["ETag"].strip('"') for item in found if item["Key"][-1] != "/"
        }

    def read_range(self, name: str, span: str | None) -> tuple[bytes, int]:
        """Some bytes, and the size of the whole. A download that breaks off is tried again, which boto3 does not do."""
        for left in range(2, -1, -1):
            try:
                answer = self.call("get_object", name, **({"Range": f"bytes={span}"} if span else {}))
            except OSError as error:
                if "InvalidRange" in str(error):
                    return b"", 0
                raise
            try:
                with self._translated(name):
                    content = answer["Body"].read()
                break
            except OSError:
                if not left:
                    raise
        return content, int(answer.get("ContentRange", f"/{len(content)}").rpartition("/")[2])

    def read(self, name: str, start: int = 0, length: int | None = None) -> bytes:
        span = (
            str(start) if start < 0 else f"{start}-{start + length - 1}" if length else f"{start}-" if start else None
        )
        return self.read_range(name, span)[0]

    def open(self, name: str) -> Any:
        return _Reader(self, name)

    def write(self, name: str, content: bytes, durable: bool = True) -> None:
        self.call("put_object", name, Body=content)

    def _call_if(self, condition: dict[str, str], operation: str, name: str, **parameters: Any) -> bool:
        """Whether the condition held. A server that knows no conditions is not asked again."""
        try:
            self.call(operation, name, **parameters, **({} if operation in self._unconditional else condition))
        except (FileExistsError, FileNotFoundError):
            return False
        except OSError as error:
            if error.errno != errno.ENOSYS or operation in self._unconditional:
                raise
            self._unconditional.add(operation)
            if operation == "put_object":
                notes.warning(
                    f"{self.location}: this server has no conditional writes, so do not start two runs at once"
                )
            return self._call_if(condition, operation, name, **parameters)
        return True

    def _fetch(self, name: str) -> tuple[bytes | None, str]:
        """A small file, if it exists, and its tag."""
        with contextlib.suppress(FileNotFoundError), self._translated(name):
            answer = self.call("get_object", name)
            return answer["Body"].read(), answer["ETag"]
        return None, ""

    def create(self, name: str, content: bytes) -> bool:
        return self._fetch(name)[0] is None and self._call_if({"IfNoneMatch": "*"}, "put_object", name, Body=content)

    def swap(self, name: str, seen: bytes, content: bytes | None) -> bool:
        found, tag = self._fetch(name)
        operation, body = ("delete_object", {}) if content is None else ("put_object", {"Body": content})
        return found == seen and self._call_if({"IfMatch": tag}, operation, name, **body)

    def delete(self, name: str) -> None:
        self.call("delete_object", name)

    def move(self, name: str, target: str) -> None:
        self.call("copy_object", target, CopySource={"Bucket": self._bucket, "Key": self._prefix + name})
        self.delete(name)

    def draft(self, name: str | None) -> _Draft:
        return _Draft(self, name)

    def commit(self, staged: Staged) -> str:
        name, upload = staged
        try:
            done = self.call(
                "complete_multipart_upload", name, UploadId=upload.id, MultipartUpload={"Parts": upload.pieces}
            )
        except OSError:
            # Where only the reply was lost, the second try finds no such upload.
            with contextlib.suppress(OSError):
                if (done := self.call("head_object", name))["Metadata"].get("draft") == upload.mark:
                    return done["ETag"].strip('"')
            raise
        return done["ETag"].strip('"')

    def discard(self, staged: Staged) -> None:
        with contextlib.suppress(OSError):
            self.call("abort_multipart_upload", staged.name, UploadId=staged.handle.id)

    def locked(self) -> contextlib.nullcontext[None]:
        return contextlib.nullcontext()

    def _abort_all(self) -> OSError | None:
        """Return what kept any upload from being aborted."""
        try:
            pages = self._pages("list_multipart_uploads", "")
        except OSError as error:
            return error
        failure = None
        for upload in (upload for page in pages for upload in page.get("Uploads", ())):
            name = upload["Key"].removeprefix(self._prefix)
            if name.partition("/")[0].removeprefix(HELD) in ("runs", "trees", "solutions", "instances"):
                try:
                    with contextlib.suppress(_UploadGoneError, FileNotFoundError):
                        self.call("abort_multipart_upload", name, UploadId=upload["UploadId"])
                except OSError as error:
                    failure = error
        return failure

    @contextlib.contextmanager
    def drafting(self) -> Iterator[None]:
        if error := self._abort_all():
            permissions = "allow s3:ListBucketMultipartUploads and s3:AbortMultipartUpload"
            notes.warning(
                f"{self.location}: cannot clear unfinished uploads ({error.strerror}). Any that a killed run left "
                f"stay, and are billed: {permissions if isinstance(error, PermissionError) else 'run again later'}, "
                "or add a lifecycle rule"
            )
        yield
        self._abort_all()  # Not after an error, which may mean that another writer has taken over.

    def free_bytes(self) -> float:
        return math.inf

    def _region(self) -> str | None:
        """boto3 follows a bucket into another region, and Arrow does not. Even a refusal names it."""
        with self._translated("") as client:
            try:
                answer = client.head_bucket(Bucket=self._bucket)
            except client.exceptions.ClientError as error:
                answer = error.response
        return answer["ResponseMetadata"].get("HTTPHeaders", {}).get("x-amz-bucket-region", client.meta.region_name)

    def _credentials_for_arrow(self) -> dict[str, str]:
        """None where Arrow finds them itself, since it then renews them too."""
        import boto3

        with self._translated(""):
            if (found := boto3.Session().get_credentials()).method in _KNOWN_TO_ARROW:
                return {}
            keys = found.get_frozen_credentials()
        if keys.token:
            notes.warning(
                f"{self.location}: a dataset cannot renew these credentials. Ask for it again once they expire"
            )
        return {"access_key": keys.access_key, "secret_key": keys.secret_key, "session_token": keys.token}

    def for_arrow(self) -> tuple[Any, str]:
        """Arrow's own client, since its threads must not call Python while the interpreter ends."""
        from pyarrow import fs

        endpoint = _connection().meta.endpoint_url
        system = fs.S3FileSystem(
            region=self._region(),
            endpoint_override=None if re.fullmatch(r"https://s3[.\w-]*\.amazonaws\.com", endpoint) else endpoint,
            retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
            **self._credentials_for_arrow(),
        )
        return system, self.location.removeprefix("s3://")
