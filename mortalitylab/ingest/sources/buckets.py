"""Files, folders and globs under s3://, with credentials from wherever AWS's tools find them."""

from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from mortalitylab.errors import InputChangedError, InputError, SourceUnavailableError
from mortalitylab.ingest.sources.addresses import needs_extra, resolved
from mortalitylab.ingest.sources.files import InputFile, Request, fingerprint, is_data_file

_SCHEME = "s3://"


def find(request: Request) -> list[InputFile] | None:
    """A copy of each object that the path stands for, in order of name."""
    if not request.is_url or not (address := resolved(request.path)).url.startswith(_SCHEME):
        return None
    if "@" in address.url.removeprefix(_SCHEME).partition("/")[0] or address.secrets:
        raise InputError(
            f"{request.name} may not hold keys. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    try:
        import s3fs
        from aiohttp import ClientError as TransferError
        from botocore import exceptions as aws
        from fsspec.exceptions import FSTimeoutError
    except ImportError:
        raise needs_extra(request.name, "s3") from None
    store = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    refusals = (aws.NoCredentialsError, aws.PartialCredentialsError, aws.ProfileNotFound)
    try:
        return _download(store, address.url.removeprefix(_SCHEME), request)
    except (PermissionError, FileNotFoundError, aws.ParamValidationError, *refusals) as error:
        raise InputError(
            f"{request.name} cannot be read: {address.scrubbed(error)}. Check the bucket's name, "
            "and the credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE."
        ) from None
    except (OSError, aws.BotoCoreError, aws.ClientError, TransferError, FSTimeoutError) as error:
        raise SourceUnavailableError(request.name, address.scrubbed(error)) from None


def _download(store: Any, pattern: str, request: Request) -> list[InputFile]:
    versions, part = _listing(store, pattern), None
    if not versions and "#" in pattern:
        pattern, _, part = pattern.rpartition("#")
        versions = _listing(store, pattern)
    if not versions:
        raise InputError(f"No file matches {request.name!r}.")
    files = []
    for key in sorted(versions):
        path = request.scratch.new_file(PurePosixPath(key).suffix[:20])
        store.get_file(key, str(path))
        name = f"{_SCHEME}{key}#{part}" if part else f"{_SCHEME}{key}"
        files.append(replace(fingerprint(path, name), part=part, is_copy=True))
    if _listing(store, pattern) != versions:
        raise InputChangedError(
            f"{request.name} changed while it was being read. Nothing was stored. "
            "Run again once it is complete."
        )
    return files


def _listing(store: Any, pattern: str) -> dict[str, object]:
    """Each object's key, with what any change to it would alter."""
    is_glob = any(mark in pattern for mark in "*?[") and not store.exists(pattern)
    found = store.glob(pattern, detail=True) if is_glob else store.find(pattern, detail=True)
    return {
        key: (facts.get("ETag"), facts["size"])
        for key, facts in found.items()
        if facts["type"] == "file"
        and not key.endswith("/")
        and is_data_file(PurePosixPath(key), None if is_glob else PurePosixPath(pattern))
    }
