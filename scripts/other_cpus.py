"""Hold every CPU kernel to the literal method as other CPUs compile it. Run it after changing a kernel.

    python -m scripts.other_cpus [sse2] [avx2] [wide] [neon] [sve] [--arm DIR]

The first three need an x86 machine. `wide` has the vectors of AVX-512, in the instructions of AVX2. The others run
under Debian's qemu-user-static, with a Python for Arm in DIR:

    CONDA_OVERRIDE_GLIBC=2.28 micromamba create -p DIR/env --platform linux-aarch64 -c conda-forge \\
        python=3.12 sysroot_linux-aarch64=2.28
    pip install --target DIR/site --python-version 3.12 --only-binary=:all: --platform manylinux_2_28_aarch64 \\
        --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \\
        numba filelock platformdirs psutil pyarrow scipy zstandard cffi zlib-ng dask hypothesis pytest click

On an Arm machine, the ordinary tests do the same.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import click

from scripts.loopback import environment

_TESTS = "tests/kernels/test_every_kernel.py"


class Cpu(NamedTuple):
    name: str
    features: str
    emulated: str = ""
    """What qemu calls it."""


CPUS = {
    "sse2": Cpu("x86-64", "+sse2"),
    "avx2": Cpu("haswell", "+avx2,+fma,+bmi,+bmi2"),
    "wide": Cpu("haswell", "+avx2,+fma,+bmi,+bmi2,+avx512bw,-avx512f"),  # LLVM then drops all of AVX-512 again.
    "neon": Cpu("neoverse-n1", "+neon", "neoverse-n1"),
    "sve": Cpu("neoverse-v2", "+neon,+sve,+sve2", "max,sve128=on,sve-default-vector-length=16,pauth=off"),
}


def passes(cpu: Cpu, arm: Path | None) -> bool:
    python = [sys.executable]
    variables = environment(NUMBA_CPU_NAME=cpu.name, NUMBA_CPU_FEATURES=cpu.features)
    if cpu.emulated:
        if arm is None:
            raise click.UsageError("an emulated CPU needs --arm")
        system = arm / "env/aarch64-conda-linux-gnu/sysroot"
        python = ["qemu-aarch64-static", "-L", str(system), "-cpu", cpu.emulated, str(arm / "env/bin/python")]
        variables["PYTHONPATH"] += f"{os.pathsep}{arm / 'site'}"
    command = [*python, "-m", "pytest", "-q", "--full", "-p", "no:cacheprovider", _TESTS]
    return subprocess.call(command, cwd=Path(__file__).parents[1], env=variables) == 0


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CPUS)))
@click.option("--arm", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path), metavar="DIR")
def main(names: tuple[str, ...], arm: Path | None) -> None:
    names = names or tuple(name for name, cpu in CPUS.items() if arm or not cpu.emulated)
    outcomes = {name: passes(CPUS[name], arm) for name in names}
    for name, has_passed in outcomes.items():
        click.echo(f"{name}: {'passed' if has_passed else 'FAILED'}")
    sys.exit(not all(outcomes.values()))


if __name__ == "__main__":
    main()
