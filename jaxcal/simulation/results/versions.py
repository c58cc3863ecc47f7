"""Which code this process runs."""

import hashlib
import platform
from functools import cache
from importlib import import_module
from pathlib import Path

import jaxcal

_PACKAGES = ("jaxcal", "jax", "jaxlib", "numpy", "scipy", "pyarrow")


def package_versions() -> dict[str, str]:
    versions = {name: import_module(name).__version__ for name in _PACKAGES}
    return versions | {"python": platform.python_version()}


@cache
def source_digest() -> str:
    """Tells apart two checkouts that have the same version number."""
    sources = (path.read_bytes() for path in Path(jaxcal.__file__).parent.rglob("[!.]*.py"))
    same_everywhere = sorted(source.replace(b"\r\n", b"\n") for source in sources)
    return hashlib.sha256(b"".join(same_everywhere)).hexdigest()[:8]
