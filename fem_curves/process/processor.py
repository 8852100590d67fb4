"""Which instructions compiled code may use: those of this processor's x86-64 level."""

import os
import shlex
import subprocess
from functools import cache

from fem_curves.process.c_compiler import chosen_compiler

# What each level adds, by Linux's names, and a processor by which an older compiler knows it.
_LEVELS = {
    "x86-64-v2": ("cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3", "nehalem"),
    "x86-64-v3": ("avx avx2 bmi1 bmi2 f16c fma abm movbe xsave", "haswell"),
    "x86-64-v4": ("avx512f avx512bw avx512cd avx512dq avx512vl", "skylake-avx512"),
}


def targets() -> list[str]:
    """Names for the code that may run here. The first is what this machine compiles."""
    if chosen := _users_march():
        return [f"native {sorted(_features())}" if chosen == "native" else chosen]
    found = ["baseline"]
    for level, (needed, _) in _LEVELS.items():
        if not _features().issuperset(needed.split()):
            break
        found.insert(0, level)
    return found


def tuning() -> list[str]:
    """The compiler's flags for the first of `targets`, unless the user has given their own."""
    if _users_march() or (level := targets()[0]) not in _LEVELS:
        return []
    if _accepts(chosen_compiler(), f"-march={level}"):
        return [f"-march={level}"]
    return [f"-march={_LEVELS[level][1]}", "-mtune=generic"]


def user_options_except_march() -> list[str]:
    """All of CC and CFLAGS but -march."""
    return [word for word in _users_words() if not word.startswith("-march=")]


def _users_march() -> str | None:
    chosen = [word for word in _users_words() if word.startswith("-march=")]
    return chosen[-1].removeprefix("-march=") if chosen else None


def _users_words() -> list[str]:
    return f"{os.environ.get('CC', '')} {os.environ.get('CFLAGS', '')}".split()


@cache
def _features() -> frozenset[str]:
    try:
        with open("/proc/cpuinfo", encoding="utf-8") as info:
            return frozenset(next((line for line in info if line.startswith("flags")), "").split())
    except OSError:
        return frozenset()


@cache
def _accepts(compiler: str, flag: str) -> bool:
    command = [*shlex.split(compiler), flag, "-E", "-x", "c", os.devnull]
    try:
        return not subprocess.run(command, capture_output=True).returncode
    except OSError:
        return False
