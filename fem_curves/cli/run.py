"""`fem-curves run` and `fem-curves resume`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from fem_curves import shapes
from fem_curves.cli import pictures
from fem_curves.cli.messages import default_output, exit_status, say
from fem_curves.cli.overrides import with_flags
from fem_curves.driver.entry_points import recorded_settings, resume_any, start_any
from fem_curves.driver.second_try import adaptive_instead
from fem_curves.errors import InputError, unknown
from fem_curves.runs.pieces import Pieces, summary_of_pieces
from fem_curves.runs.result import Result, Status, summary_of
from fem_curves.runs.watchers.callback import Callback, reporting
from fem_curves.storage.case import Case
from fem_curves.storage.settings import flow_from


def run(args: Namespace) -> int:
    case = with_flags(_case_from(args.source), args)
    if case.tables["sweep"]:
        say("warning: `run` ignores the [sweep] table. Use `fem-curves sweep` for it.")
    name = Path(args.source).stem.replace(".", "_")
    folder = Path(args.out) if args.out else default_output(name, fresh=not args.overwrite)
    return conclude(compute(case, name, folder, args), folder, args)


def resume(args: Namespace) -> int:
    folder = Path(args.folder)
    settings = recorded_settings(folder)
    pictures.check_wishes(args)
    flow = flow_from(settings["flow"] | {"name": args.flow}) if args.flow else None
    t_end = args.t_end or settings.get("run", {}).get("t_end")
    result = _watched(
        folder.name, t_end, lambda report: resume_any(folder, args.t_end, flow, report=report)
    )
    return conclude(result, folder, args)


def compute(case: Case, title: str, folder: Path, args: Namespace) -> Result | Pieces:
    """Run `case` into `folder`, with progress shown, and print its summary."""
    pictures.check_wishes(args)
    plan, note = case.plan()
    if note:
        say(note)
    instead = adaptive_instead(case, say) if args.command == "run" else None
    return _watched(
        title,
        plan.t_end,
        lambda report: start_any(plan, folder, args.overwrite, report=report, instead=instead),
    )


def conclude(
    result: Result | Pieces, folder: Path, args: Namespace, show_nodes: bool = False
) -> int:
    print(f"Run folder: {folder}")
    if result.status == Status.INTERRUPTED:
        say("Carry it on with `fem-curves resume` and that folder.")
        return exit_status([result.status])
    try:
        pictures.draw(result, folder, args, show_nodes)
    except InputError as error:
        say(f"warning: The run is saved, but not all was drawn. {error}")
    return exit_status([result.status])


def _watched(
    title: str, t_end: float | None, start: Callable[[Callback], Result | Pieces]
) -> Result | Pieces:
    with reporting(title, t_end) as report:
        result = start(report)
    print(
        summary_of_pieces(result) if isinstance(result, Pieces) else summary_of(result), flush=True
    )
    for warning in result.warnings:
        say(f"warning: {warning}")
    return result


def _case_from(source: str) -> Case:
    path = Path(source)
    if path.suffix.lower() == ".toml":
        return Case.read(path)
    if not path.is_file() and source.replace("-", "_") in shapes.__all__:
        return Case.from_tables({"curve": {"shape": source}})
    if not path.exists() and not path.suffix:
        raise unknown("file or shape", source, shapes.__all__)
    return Case.from_tables({"curve": {"file": source}})
