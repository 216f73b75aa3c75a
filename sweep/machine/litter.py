"""The files that systems and file managers leave in folders on their own."""

_LITTER = ("lost+found", "Thumbs.db", "desktop.ini", "__MACOSX", "$RECYCLE.BIN", "System Volume Information")


def is_litter(name: str) -> bool:
    """For a name with any folders above it."""
    return any(piece.startswith(".") or piece in _LITTER for piece in name.split("/"))
