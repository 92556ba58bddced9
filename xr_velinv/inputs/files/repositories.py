"""Icechunk repositories, on a disk or in the cloud. The package is an extra."""

import os
from typing import Any

from ..._errors import VelinvError, needs
from .fetching import file_system

BRANCH = "main"


def is_repository(url: str) -> bool:
    """By its name, or by what it holds."""
    if url.rstrip("/\\").endswith(".icechunk"):
        return True
    files, path = file_system(url)
    marks = (f"refs/branch.{BRANCH}/ref.json", "repo")
    marked = any(files.isfile(f"{path}/{mark}") for mark in marks)
    return marked and files.exists(f"{path}/snapshots")


def open_repository(url: str, create: bool = False) -> Any:
    """Credentials and any endpoint come from the environment, as they do for plain zarr."""
    icechunk = needs("icechunk", "icechunk", url)
    icechunk.set_logs_filter("error")
    scheme, _, place = url.rpartition("://")
    bucket, _, prefix = place.partition("/")
    if not scheme:
        storage = icechunk.local_filesystem_storage(url)
    elif scheme in ("s3", "s3a"):
        endpoint = os.environ.get("AWS_ENDPOINT_URL")
        region = os.environ.get("AWS_REGION", os.environ.get("AWS_DEFAULT_REGION"))
        plain = bool(endpoint and endpoint.startswith("http:"))
        settings = {
            "endpoint_url": endpoint,
            "allow_http": plain,
            "force_path_style": bool(endpoint),
        }
        storage = icechunk.s3_storage(
            bucket=bucket, prefix=prefix, region=region, from_env=True, **settings
        )
    elif scheme in ("gs", "gcs"):
        storage = icechunk.gcs_storage(bucket=bucket, prefix=prefix, from_env=True)
    else:
        raise VelinvError(f"{url} is not where a repository can lie. Use a folder, s3:// or gs://.")
    try:
        return (icechunk.Repository.open_or_create if create else icechunk.Repository.open)(storage)
    except icechunk.IcechunkError as error:
        raise VelinvError(
            f"{url} is not an icechunk repository ({str(error).strip().splitlines()[0]}). Check "
            "the name, and the credentials."
        ) from error
