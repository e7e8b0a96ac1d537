"""Names for Nipype, which takes only letters, digits, ``_`` and ``-``; a label may hold ``+``."""

import re


def node_name(name: str) -> str:
    """Return ``name`` with each other character spelled by its code, as ``_x2b_`` for ``+``."""
    return re.sub(r"[^\w-]", lambda sign: f"_x{ord(sign[0]):02x}_", name)


def own_name(name: str) -> str:
    """Undo `node_name`."""
    return re.sub(r"_x([0-9a-f]{2,5})_", lambda code: chr(int(code[1], 16)), name)
