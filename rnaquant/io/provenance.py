"""What every output records about how it was made."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any

from rnaquant.version import __version__


def provenance(*, inputs: Any, options: Any, reference_digest: str) -> dict[str, Any]:
    return {
        "rnaquant_version": __version__,
        "created": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "inputs": inputs,
        "options": options,
        "reference_digest": reference_digest,
    }


def write_json(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=4, allow_nan=False) + "\n")


def json_value(path: Path, *keys: str) -> Any:
    """What a JSON file holds under these keys, or None."""
    try:
        content = json.loads(path.read_bytes())
        for key in keys:
            content = content[key]
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return content
