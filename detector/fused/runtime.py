"""OpenVINO, imported so that it reports nothing to anyone."""

import sys
from typing import Any

_CONVERTER = "openvino.tools.ovc"


def load_openvino() -> Any:
    """Its model converter sends a usage report on import. We need none of it, so it is hidden."""
    hidden: dict[str, Any] = {} if _CONVERTER in sys.modules else {_CONVERTER: None}
    sys.modules.update(hidden)
    try:
        import openvino
    finally:
        for name in hidden:
            sys.modules.pop(name, None)
    return openvino
