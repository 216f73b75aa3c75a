"""Keeping Ctrl-C and SIGTERM from being lost while LLVM works.

LLVM calls back into Python through ctypes, which prints any exception of such a call and goes on.
"""

import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any


def _is_within_llvm(frame: FrameType | None) -> bool:
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    return any(module.startswith("llvmlite.binding") for module in modules)


@contextlib.contextmanager
def kept_from_llvm() -> Iterator[None]:
    """A signal that arrives within LLVM is handled on leaving this. Any other is handled at once, as always."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in handlers.items() if is_main and callable(handler)}
    postponed: list[int] = []

    def handle(number: int, frame: FrameType | None) -> None:
        if _is_within_llvm(frame):
            postponed.append(number)
        else:
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in postponed:
            handlers[number](number, None)
