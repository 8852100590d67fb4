"""`fem-curves run` and `fem-curves resume`, and how their flags change a case."""

import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

from fem_curves import shapes
from fem_curves.apps import pictures
from fem_curves.apps.main import CASE_FLAGS
from fem_curves.apps.messages import default_output, exit_status, say
from fem_curves.errors import InputError, unknown
from fem_curves.run import api
from fem_curves.run.loop import Hooks
from fem_curves.run.outcomes import Cause, Status
from fem_curves.run.progress import reporting
from fem_curves.run.result import Run
from fem_curves.shapes import NETWORKS
from fem_curves.storage.case import Case, shape_parameters
from fem_curves.storage.flow_files import flow_file
from fem_curves.storage.read import recorded_settings
from fem_curves.storage.resumption import Resumption
from fem_curves.storage.schema import flow_from

_SHAPES = [*shapes.__all__, *NETWORKS]
_FLAGS = {
    "curve": ("nodes", "keep_nodes", "columns", "component"),
    "flow": ("lam", "preserve"),
    "run": ("t_end", "degree", "scheme", "dt", "tol", "stop", "save_at", "start", "max_steps"),
}


def with_flags(case: Case, args: Namespace) -> Case:
    """A copy of `case` in which the command line's flags replace the settings."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    if "network" in given:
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
    for name in given.keys() & CASE_FLAGS.keys():
        text = ",".join(given[name]) if name == "ends" else given[name]
        settings[f"{CASE_FLAGS[name][0]}.{name}"] = _value(text)
    for key in settings:
        if (
            not key.startswith("flow.")
            and (name := key.partition(".")[2]) in case.flow_parameters()
        ):
            raise InputError(
                f"Both the flow and the run have {name!r}. Say which is meant, with "
                f"--set flow.{name}=VALUE or --set {key}=VALUE."
            )
    if "frames" in given:
        settings["run.save_at"] = given["frames"]
    for assignment in [*given.get("set", []), *_assignments(args.extra)]:
        key, equals, text = assignment.partition("=")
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
            *CASE_FLAGS,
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


def run_command(args: Namespace) -> int:
    """Run a case file, a curve file or a named shape, and return the exit status."""
    case = with_flags(_case_from(args.source), args)
    if case.tables["sweep"]:
        say("warning: `run` ignores the [sweep] table. Use `fem-curves sweep` for it.")
    name = Path(args.source).stem.replace(".", "_")
    folder = Path(args.out) if args.out else default_output(name, fresh=not args.overwrite)
    return conclude(compute(case, name, folder, args), folder, args)


def resume_command(args: Namespace) -> int:
    """Continue the run in a folder, and return the exit status."""
    folder = Path(args.folder)
    settings = recorded_settings(folder)
    pictures.check_drawable(args)
    flow = flow_from(settings["flow"] | {"name": args.flow}) if args.flow else None
    given = Resumption(t_end=args.t_end, flow=flow)
    with reporting(folder.name, given.end_of(folder)) as report:
        result = api.go_on(folder, given, Hooks(progress=report))
    _summarise(result)
    if result.status == Status.SINGULAR:
        hint = " Run it anew with --pieces." * (result.cause == Cause.PINCH_OFF)
        say(f"No run goes on past a singularity.{hint}")
    return conclude(result, folder, args)


def compute(case: Case, title: str, folder: Path, args: Namespace) -> Run:
    """Run `case` into `folder`, with progress shown, and print its summary."""
    pictures.check_drawable(args)
    plan, note = case.plan()
    for text in filter(None, [*(f"warning: {each.text}" for each in plan.notes), note]):
        say(text)
    with reporting(title, plan.t_end) as report:
        result = api.carry_out(plan, folder, Hooks(progress=report), overwrite=args.overwrite)
    _summarise(result, said=len(plan.notes))
    return result


def conclude(result: Run, folder: Path, args: Namespace, show_nodes: bool = False) -> int:
    """Draw the pictures of a run into its folder, and return the exit status."""
    print(f"Run folder: {folder}")
    if result.status == Status.INTERRUPTED:
        say("Carry it on with `fem-curves resume` and that folder.")
        return exit_status([result.status])
    try:
        pictures.draw(result, folder, args, show_nodes)
    except InputError as error:
        say(f"warning: The run is saved, but not all was drawn. {error}")
    return exit_status([result.status])


def _summarise(result: Run, said: int = 0) -> None:
    """Print the summary, and the warnings after the first few, which have been `said`."""
    print(result.summary(), flush=True)
    for warning in result.warnings[said:]:
        say(f"warning: {warning}")


def _case_from(source: str) -> Case:
    """The case for the command's argument: a case file, the name of a shape, or a curve file."""
    path = Path(source)
    if path.suffix.lower() == ".toml":
        return Case.read(path)
    if not path.is_file() and source.replace("-", "_") in _SHAPES:
        return Case.from_tables({"curve": {"shape": source}})
    if not path.exists() and not path.suffix:
        raise unknown("file or shape", source, _SHAPES)
    return Case.from_tables({"curve": {"file": source}})
