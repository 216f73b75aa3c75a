"""Settings for the whole process, which a command may choose and a library may not."""

import _thread
import gc
import importlib
import os
import signal
import sys
import threading

from sweep.machine.allocator import keep_freed_memory

_MOMENT_SECONDS = 0.01


def _repeat_a_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python prints an exception that is raised within a finaliser or a callback, and goes on."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        again = threading.Timer(_MOMENT_SECONDS, _thread.interrupt_main, [signal.SIGTERM])
        again.daemon = True
        again.start()
    else:
        sys.__unraisablehook__(lost)


def import_numba_sooner() -> None:
    """If it can, Numba imports SciPy to check its version, and YAML for a file of settings that few have."""
    needless = {"scipy"} if os.path.exists(".numba_config.yaml") else {"scipy", "yaml"}
    hidden = needless - sys.modules.keys()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        importlib.import_module("numba")
    finally:
        for name in hidden:
            del sys.modules[name]


def set_up_process() -> None:
    # Batch systems pre-empt with SIGTERM, which gets the same clean stop as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _repeat_a_lost_interrupt
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Nothing here gains from a threaded BLAS, and starting its threads slows every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make most of the objects that there will ever be, and searching those for garbage is wasted time.
    gc.set_threshold(500_000)
    keep_freed_memory()
