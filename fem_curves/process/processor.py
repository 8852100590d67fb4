"""Chooses the instruction set for compiled forms, from this processor's x86-64 level.

The levels x86-64-v2, v3 and v4 are standard sets of instructions, and each includes those below
it. Compiling for a level, rather than with -march=native, lets similar machines share cached
code. A -march that the user puts in CC or CFLAGS takes precedence.
"""

import os
import shlex
import subprocess
from functools import cache

from fem_curves.process.c_compiler import chosen_compiler

# For each level: the features that it adds, as /proc/cpuinfo names them, and a processor to name
# in -march if the compiler is too old to know the levels.
_LEVELS = {
    "x86-64-v2": ("cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3", "nehalem"),
    "x86-64-v3": ("avx avx2 bmi1 bmi2 f16c fma abm movbe xsave", "haswell"),
    "x86-64-v4": ("avx512f avx512bw avx512cd avx512dq avx512vl", "skylake-avx512"),
}


def targets() -> list[str]:
    """The names of the instruction sets that this processor can run, for use in cache keys.

    New code is compiled for the first, which is the best. Prebuilt code for any of them will run.
    If the user has chosen a -march, that is the only target.
    """
    if chosen := _user_march():
        return [f"native {sorted(_features())}" if chosen == "native" else chosen]
    found = ["baseline"]
    for level, (needed, _) in _LEVELS.items():
        if not _features().issuperset(needed.split()):
            break
        found.insert(0, level)
    return found


def tuning() -> list[str]:
    """The compiler flags that select the first of `targets`, or none if the user set -march."""
    if _user_march() or (level := targets()[0]) not in _LEVELS:
        return []
    if _accepts(chosen_compiler(), f"-march={level}"):
        return [f"-march={level}"]
    return [f"-march={_LEVELS[level][1]}", "-mtune=generic"]


def user_options_except_march() -> list[str]:
    """The words of $CC and $CFLAGS, other than any -march."""
    return [word for word in _user_options() if not word.startswith("-march=")]


def _user_march() -> str | None:
    """The value of the last -march in $CC and $CFLAGS, or None."""
    chosen = [word for word in _user_options() if word.startswith("-march=")]
    return chosen[-1].removeprefix("-march=") if chosen else None


def _user_options() -> list[str]:
    return f"{os.environ.get('CC', '')} {os.environ.get('CFLAGS', '')}".split()


@cache
def _features() -> frozenset[str]:
    """The words of the flags line in /proc/cpuinfo, or an empty set if there is no such line."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as info:
            return frozenset(next((line for line in info if line.startswith("flags")), "").split())
    except OSError:
        return frozenset()


@cache
def _accepts(compiler: str, flag: str) -> bool:
    """Whether the compiler runs and accepts `flag`."""
    command = [*shlex.split(compiler), flag, "-E", "-x", "c", os.devnull]
    try:
        return not subprocess.run(command, capture_output=True).returncode
    except OSError:
        return False
