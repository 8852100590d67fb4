"""`fem-curves demo`, which runs a built-in experiment and compares it with the known values."""

from argparse import Namespace
from pathlib import Path

from fem_curves.cli.exit_statuses import INTERRUPTED
from fem_curves.cli.messages import default_output
from fem_curves.errors import one_of
from fem_curves.runs.ending import Status
from fem_curves.studies.experiments import EXPERIMENTS
from fem_curves.studies.network_demos import NETWORK_DEMOS
from fem_curves.studies.open_demos import OPEN_DEMOS
from fem_curves.studies.surface_demos import SURFACE_DEMOS

_DEMOS = EXPERIMENTS | OPEN_DEMOS | SURFACE_DEMOS | NETWORK_DEMOS


def demo(args: Namespace) -> int:
    if args.list or args.name is None:
        for name, experiment in _DEMOS.items():
            print(f"{name:22}{experiment.title}")
        return 0
    name = one_of("demo", args.name, [*_DEMOS, "all"])
    out = Path(args.out) if args.out else default_output(name, fresh=not args.overwrite)
    if name != "all":
        return _one(name, out, args)

    from fem_curves.storage.run_writer import check_free

    for name in EXPERIMENTS:
        check_free(out / name, args.overwrite)
    worst = 0
    for name in EXPERIMENTS:
        if (worst := max(worst, _one(name, out / name, args))) == INTERRUPTED:
            break
        print()
    return worst


def _one(name: str, folder: Path, args: Namespace) -> int:
    from fem_curves.cli.overrides import with_flags
    from fem_curves.cli.run import compute, conclude
    from fem_curves.storage.case import Case

    experiment = _DEMOS[name]
    print(f"{name}: {experiment.title}", flush=True)
    case = Case.from_tables(experiment.tables(paper_scheme=args.scheme not in (None, "bdf")))
    result = compute(with_flags(case, args), name, folder, args)
    measured = result if experiment.run.get("pieces") else result.first
    if measured.status == Status.FINISHED:
        width = max(map(len, experiment.claims))
        print(f"  {'the paper' if name in EXPERIMENTS else 'theory':{width}}   computed")
        for claim, measure in experiment.claims.items():
            print(f"  {claim:{width}}   {measure(measured)}")
    return conclude(result, folder, args, experiment.show_nodes)
