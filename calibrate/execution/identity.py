"""What tells one copy of calibrate from another. Two commits may share a version number, so the code is hashed."""

import hashlib
from pathlib import Path


def _digest() -> str:
    """Return a short hash of the package's Python source, which does not depend on the line endings."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        if not name.startswith(("designspaces/", "targets/", "models/")):  # in a checkout, these lie elsewhere
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


#: Taken on import, so that a worker that outlives an upgrade is known for what it runs.
CODE = _digest()
