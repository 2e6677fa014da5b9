"""The version of this release."""

from functools import cache
from importlib import metadata


@cache
def version() -> str:
    try:
        return metadata.version("estimata")
    except metadata.PackageNotFoundError:
        return "unknown"
