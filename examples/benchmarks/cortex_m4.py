"""Count the instructions of the sphere's exported float step on a Cortex-M4F.

It needs arm-none-eabi-gcc with newlib, and qemu-system-arm. On Debian:
apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm.
QEMU runs one instruction at a time and logs each. These are instructions, not cycles.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import bilincontrol as bc

DT = 0.01
STEPS = 50
COMPILER = "arm-none-eabi-gcc"
EMULATOR = "qemu-system-arm"
TARGET = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-std=c99", "-O2"]
# The firmware for QEMU's board mps2-an386. It stops by semihosting, with a failure unless the estimate is right.
FIRMWARE = """
#include <math.h>
#include "filt.h"

static const float samples[STEPS][FILT_NU + FILT_NY] = {SAMPLES};

void firmware(void)
{
    filt_state state;
    float estimate[FILT_NZ];
    filt_init(&state);
    for (int k = 0; k < STEPS; k++) {
        filt_step(&state, samples[k], samples[k] + FILT_NU, estimate);
    }
    register int call __asm__("r0") = 0x18;
    register int reason __asm__("r1") = fabsf(estimate[0] / (float)EXPECTED - 1) < 1e-3f ? 0x20026 : 0x20023;
    __asm__ volatile("bkpt 0xab" : : "r"(call), "r"(reason));
}

void reset(void)
{
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* switch the FPU on */
    __asm__ volatile("dsb; isb" : : : "memory");
    void (*volatile start)(void) = firmware;
    start();
}

__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20010000, (void *)reset};
"""


def instructions(filt: bc.Filter, folder: Path) -> list[int]:
    """The instructions of each step, from its entry to its return. The damper changes at every sample."""
    samples = np.random.default_rng(0).random((STEPS, filt.ninputs))
    expected = filt.estimate(DT * np.arange(STEPS), u=samples.T[:2], y=samples.T[2:]).y[0, -1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BilinearWarning)  # what is proven does not change the count
        filt.to_c(folder / "filt", DT, dtype="float")
    rows = ", ".join("{" + ", ".join(f"{value}f" for value in row) + "}" for row in samples)
    (folder / "main.c").write_text(FIRMWARE.replace("SAMPLES", rows))
    defines = [f"-DSTEPS={STEPS}", f"-DEXPECTED={expected}"]
    linking = ["-nostartfiles", "-Wl,--section-start=.vectors=0,-Ttext=0x100,--entry=reset", "-lm"]
    subprocess.run([COMPILER, *TARGET, *defines, "main.c", "filt.c", *linking, "-o", "run.elf"], cwd=folder, check=True)

    # QEMU 8.1 renamed the option.
    is_old = "-singlestep" in subprocess.run([EMULATOR, "-help"], capture_output=True, text=True, check=True).stdout
    one_at_a_time = ["-singlestep"] if is_old else ["-accel", "tcg,one-insn-per-tb=on"]
    board = ["-M", "mps2-an386", "-display", "none", "-serial", "none", "-monitor", "none", "-semihosting"]
    tracing = [*one_at_a_time, "-d", "exec,nochain", "-D", "trace"]
    subprocess.run([EMULATOR, *board, *tracing, "-kernel", "run.elf"], cwd=folder, check=True, timeout=120)

    counts: list[int] = []
    in_step = False
    for line in (folder / "trace").read_text().splitlines():
        function = line.split()[-1]
        if function == "filt_step" and not in_step:
            counts.append(0)
            in_step = True
        elif function == "firmware":
            in_step = False
        if in_step:
            counts[-1] += 1
    assert len(counts) == STEPS
    return counts


def filters() -> dict[str, bc.Filter]:
    plant = bc.models.wave_energy_converter()
    return {
        "order 4, designed with dt": bc.hinf_bilinear_filter(plant, 4, dt=DT),
        "order 4, designed in continuous time": bc.hinf_bilinear_filter(plant, 4),
        "sampled Kalman filter, order 7": bc.ltv_kalman(plant, 1, 1, sampled=True),
    }


if __name__ == "__main__":
    if not (shutil.which(COMPILER) and shutil.which(EMULATOR)):
        print(f"Skipped: this benchmark needs {COMPILER} and {EMULATOR}.")
        sys.exit()
    for name, filt in filters().items():
        with tempfile.TemporaryDirectory() as scratch:
            counts = instructions(filt, Path(scratch))
        print(f"{name}: {min(counts)} to {max(counts)} instructions a step")
