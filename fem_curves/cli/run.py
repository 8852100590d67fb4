"""`fem-curves run` and `fem-curves resume`."""

from argparse import Namespace
from pathlib import Path

from fem_curves import shapes
from fem_curves.cli import pictures
from fem_curves.cli.messages import default_output, exit_status, say
from fem_curves.cli.overrides import with_flags
from fem_curves.driver import launch
from fem_curves.driver.hooks import Hooks
from fem_curves.driver.resumption import Resumption
from fem_curves.driver.second_try import adaptive_instead
from fem_curves.errors import InputError, unknown
from fem_curves.runs.any_run import Run
from fem_curves.runs.ending import Cause, Status
from fem_curves.runs.monitors.callback import reporting
from fem_curves.shapes.networks import NETWORKS
from fem_curves.storage.case import Case
from fem_curves.storage.loading import recorded_settings
from fem_curves.storage.settings import flow_from

_SHAPES = [*shapes.__all__, *NETWORKS]


def run(args: Namespace) -> int:
    """Run a case file, a curve file or a named shape, and return the exit status."""
    case = with_flags(_case_from(args.source), args)
    if case.tables["sweep"]:
        say("warning: `run` ignores the [sweep] table. Use `fem-curves sweep` for it.")
    name = Path(args.source).stem.replace(".", "_")
    folder = Path(args.out) if args.out else default_output(name, fresh=not args.overwrite)
    return conclude(compute(case, name, folder, args), folder, args)


def resume(args: Namespace) -> int:
    """Continue the run in a folder, and return the exit status."""
    folder = Path(args.folder)
    settings = recorded_settings(folder)
    pictures.check_drawable(args)
    flow = flow_from(settings["flow"] | {"name": args.flow}) if args.flow else None
    given = Resumption(t_end=args.t_end, flow=flow)
    with reporting(folder.name, given.end_of(folder)) as report:
        result = launch.resume(folder, given, Hooks(progress=report))
    _summarise(result)
    if result.status == Status.SINGULAR:
        hint = " Run it anew with --pieces." * (result.cause == Cause.PINCH_OFF)
        say(f"No run goes on past a singularity.{hint}")
    return conclude(result, folder, args)


def compute(case: Case, title: str, folder: Path, args: Namespace) -> Run:
    """Run `case` into `folder`, with progress shown, and print its summary."""
    pictures.check_drawable(args)
    plan, note = case.plan()
    if note:
        say(note)
    second_try = adaptive_instead(case, say) if args.command == "run" else None
    with reporting(title, plan.t_end) as report:
        hooks = Hooks(progress=report, second_try=second_try)
        result = launch.start(plan, folder, hooks, overwrite=args.overwrite)
    _summarise(result)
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


def _summarise(result: Run) -> None:
    print(result.summary(), flush=True)
    for warning in result.warnings:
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
