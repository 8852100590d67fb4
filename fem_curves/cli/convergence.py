"""`fem-curves convergence`, which computes one of the paper's tables of errors.

It prints that table, the published one, and their relative differences.
"""

from argparse import Namespace
from pathlib import Path

from fem_curves.cli.messages import default_output
from fem_curves.errors import one_of
from fem_curves.process.progress import progress
from fem_curves.runs.state import State
from fem_curves.storage.files import write_whole
from fem_curves.studies.paper_tables import computed_table, published_table


def convergence(args: Namespace) -> int:
    """Run the command. `args` has its flags, which `arguments.py` defines and explains."""
    plot = Path(args.plot or default_output(f"convergence-{args.flow}.png", fresh=True))
    one_of("type of file", plot.suffix.lower(), (".png", ".pdf", ".svg"))
    for file in filter(None, (args.csv, args.latex)):
        Path(file).parent.mkdir(parents=True, exist_ok=True)

    with progress(args.flow) as report:

        def callback(state: State) -> None:
            report(state.t, lambda: f"J = {len(state.points)}, t = {state.t:.3f}")

        computed = computed_table(args.flow, args.nodes, args.start, args.exact_norms, callback)
    published = published_table(args.flow, computed.nodes)
    print(f"Computed\n{computed}")
    if published.nodes:
        print(f"\nIn the paper\n{published}\n\nComputed against the paper")
    for row, nodes in enumerate(published.nodes):
        k = computed.nodes.index(nodes)
        ratios = (computed.errors[name][k] / error[row] for name, error in published.errors.items())
        print(f"{nodes:5}" + "".join(f"{ratio - 1:+12.3%}      " for ratio in ratios).rstrip())

    for file, text in ((args.csv, computed.to_csv()), (args.latex, computed.to_latex())):
        if file:
            write_whole(Path(file), text)
    if not args.no_plots:
        from fem_curves.viz.study_plots import plot_convergence

        plot_convergence(
            (computed.nodes, computed.errors), (published.nodes, published.errors), plot
        )
        print(f"\nPlot: {plot}")
    return 0
