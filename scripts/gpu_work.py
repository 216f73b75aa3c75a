"""Sweep through the real CUDA back end, with its sm_80 PTX executed on the CPU, and print a construction's work.

    python -m scripts.gpu_work INPUT --out STORE [--launches FILE] [--cubins DIR] [--no-matrix] [the options of `run`]

FILE becomes a pickled list of all launches, each as (ptx, blocks, threads, shared bytes, arguments before it).
DIR gets the machine code of each kernel, as a device would load it.
--no-matrix takes the kernels that need no matrix at any size. The input must then have coordinates.
Needs a CUDA extra, but no GPU.
"""

import argparse
import contextlib
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from pew_kernels.cuda import detect
from pew_kernels.cuda.compiler import machine_code
from scripts.ptx.device import PtxDevice
from sweep.backends import cuda, resident
from sweep.cli import execute
from sweep.errors import InputError
from sweep.problem import network


@contextlib.contextmanager
def standing_in(device: PtxDevice) -> Iterator[None]:
    """Make this the one GPU that a sweep finds."""
    with (
        mock.patch.object(detect, "find_gpus", lambda: detect.Gpus(1, device.name)),
        mock.patch.object(detect, "trial_failure", lambda: None),
        mock.patch.object(detect, "open_device", lambda: device),
    ):
        yield


@contextlib.contextmanager
def without_a_matrix() -> Iterator[None]:
    def refuse(*_: object) -> None:
        raise InputError("--no-matrix needs an instance that is given by coordinates")

    with (
        mock.patch.object(network, "ALWAYS_DENSE", 0),
        mock.patch.object(resident, "_gpu_takes_a_matrix", lambda *_: False),
        mock.patch.object(cuda, "CudaBackend", refuse),
    ):
        yield


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--launches", type=Path, metavar="FILE")
    parser.add_argument("--cubins", type=Path, metavar="DIR")
    parser.add_argument("--no-matrix", action="store_true")
    own, others = parser.parse_known_args(arguments)
    device = PtxDevice(records=own.launches is not None)
    with standing_in(device), without_a_matrix() if own.no_matrix else contextlib.nullcontext():
        status = execute(["run", "--backend", "cuda", *others])
    if own.launches:
        own.launches.write_bytes(pickle.dumps(device.launches))
    if own.cubins:
        own.cubins.mkdir(parents=True, exist_ok=True)
        for number, (variant, (ptx, _)) in enumerate(device.kernels.items()):
            (own.cubins / f"{number}-{variant.kind}.cubin").write_bytes(machine_code(ptx, device.card.architecture))
    if device.constructions:
        counts = ", ".join(f"{value:,} {name}" for name, value in device.work.each(device.constructions).items())
        line = f"Counted, not timed, for each of {device.constructions:,} constructions: {counts} busy of 32"
        print(line, file=sys.stderr if "--json" in others else sys.stdout)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
