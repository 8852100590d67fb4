"""Turns flags into changes to a case."""

import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from fem_curves.cli.arguments import LATE_FLAGS
from fem_curves.cli.messages import say
from fem_curves.errors import InputError, unknown
from fem_curves.storage.case import Case, shape_parameters
from fem_curves.storage.flow_files import flow_file

_FLAGS = {
    "curve": ("nodes", "keep_nodes", "columns", "component"),
    "flow": ("lam", "preserve"),
    "run": ("t_end", "degree", "scheme", "dt", "tol", "stop", "save_at", "start", "max_steps"),
}


def with_flags(case: Case, args: Namespace) -> Case:
    """A copy of `case` in which the command line's flags replace the settings."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    if "--network" in args.extra and "network" not in case.flow_parameters():
        case = case.changed({"curve.network": True})  # This changes the default flow.
    if flow := given.get("flow"):
        # A flag's path is relative to the working folder, not to the case file.
        case = case.changed({"flow.name": str(Path(flow).absolute()) if flow_file(flow) else flow})
    settings = {
        f"{section}.{name}": given[name]
        for section, names in _FLAGS.items()
        for name in names
        if name in given
    }
    for name in case.flow_parameters() & given.keys() - set(_FLAGS["flow"]):
        if any(name in names for names in _FLAGS.values()):
            say(f"warning: The run's {name} was set, not the flow's: use --set flow.{name}=...")
    if "frames" in given:
        settings["run.save_at"] = given["frames"]
    for assignment in [*given.get("set", []), *_assignments(args.extra)]:
        key, equals, text = assignment.partition("=")
        if (name := key.replace("-", "_")) in LATE_FLAGS and name not in case.flow_parameters():
            settings[f"{LATE_FLAGS[name][0]}.{name}"] = _value(text) if equals else True
            continue
        if not equals:
            raise InputError(f"{key!r} needs a value, as in --set flow.lam=0.5.")
        settings[key if "." in key else _dotted(key, case, given)] = _value(text)
    return case.changed(settings)


def _assignments(words: list[str]) -> list[str]:
    """["--a", "3", "--b=2"] as ["a=3", "b=2"]."""
    found: list[str] = []
    for word in words:
        if word.startswith("--"):
            found.append(word[2:])
        elif found and "=" not in found[-1]:
            found[-1] += f"={word}"
        else:
            raise InputError(f"Unexpected argument {word!r}. See `fem-curves run --help`.")
    return found


def _dotted(key: str, case: Case, flags: dict[str, Any]) -> str:
    """The full name, such as "flow.beta", of an option that belongs to the flow or the shape."""
    name, shape = key.replace("-", "_"), case.tables["curve"].get("shape")
    owners = {"flow": case.flow_parameters(), "curve": shape_parameters(shape) if shape else ()}
    found = [section for section, names in owners.items() if name in names]
    if len(found) > 1:
        raise InputError(f"Both flow and shape have {name!r}. Use --set flow.{name}=VALUE.")
    if not found:
        known = {
            *(n for names in (*owners.values(), *_FLAGS.values()) for n in names),
            *flags,
            *LATE_FLAGS,
        }
        options = sorted(f"--{n.replace('_', '-')}" for n in known - {"command", "source", "extra"})
        raise unknown("option", f"--{key}", options)
    return f"{found[0]}.{name}"


def _value(text: str) -> Any:
    """Read a value as a case file would, except that text needs no quotes."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for read in (int, float, lambda literal: tomllib.loads(f"value = {literal}")["value"]):
        try:
            return read(text)
        except ValueError:
            pass
    return text
