"""Vectorises FFCx's kernels, so that one call handles several cells, each in one SIMD lane.

The C code is rewritten with the vector types of GCC and Clang. Arithmetic on those types is written
like arithmetic on numbers, so mostly the declarations change. Function calls and conditions have no
vector form, and are evaluated lane by lane.
"""

import re

_KERNEL = re.compile(
    r"(?ms)^void tabulate_tensor_\w+\(.*?\)\s*\{(.*?)\n\}\s*^(?:bool|ufcx_integral) "
)
_ASSIGNMENT = re.compile(r"(?m)^ *(double |int |bool )?(\w+(?:\[.*?\])?) = ([^{\n]*);$")
_NOT_ARITHMETIC = re.compile(r"\w\(|[?<>=!&|]")


def on_lanes(code: str) -> str:
    """The vectorised bodies of the kernels in `code`. They use `A`, `w`, `c`, `coordinate_dofs`."""
    return "".join(f"{{{_widened(body)}\n}}\n" for body in _KERNEL.findall(code))


def _widened(body: str) -> str:
    variables = set(re.findall(r"(?m)^ *(?:double|int|bool) (\w+) =", body))

    def in_one_lane(name: re.Match[str]) -> str:
        return name[0] + "[lane]" * (name[0] in variables or "[" in name[0])

    def assignment(found: re.Match[str]) -> str:
        is_new, target, value = found.groups()
        declaration = f"lanes {target}; " if is_new else ""
        if not _NOT_ARITHMETIC.search(value):
            return f"{declaration}{target} = SPREAD({value});"
        value = re.sub(r"\b(?:w|coordinate_dofs)\[.*?\]|\w+", in_one_lane, value)
        return f"{declaration}EACH_LANE {target}[lane] = {value};"

    return re.sub(r"(?m)^ *double ", "lanes ", _ASSIGNMENT.sub(assignment, body))
