"""The pictures in a run folder, and `fem-curves plot`."""

from argparse import Namespace
from pathlib import Path

from fem_curves.apps.messages import say
from fem_curves.run.result import Result, Run, frames_of, parts_of
from fem_curves.storage.read import load


def plot_command(args: Namespace) -> int:
    draw(load(args.folder), Path(args.folder), args)
    return 0


def check_drawable(args: Namespace) -> None:
    """Refuse, before the run starts, any picture that could not be drawn after it."""
    if args.animation == "mp4" and not args.no_plots:
        from fem_curves.viz.api import find_ffmpeg

        find_ffmpeg()


def draw(result: Run, folder: Path, args: Namespace, show_nodes: bool = False) -> None:
    if args.no_plots:
        return
    from fem_curves.viz import api

    say("Drawing...")
    nodes, times = show_nodes or args.show_nodes, getattr(args, "times", None)
    first = parts_of(result)[0]
    colour = getattr(args, "colour", None) or next(iter(frames_of(first)[-1].mesh.evolving), None)
    names = [f"snapshots.{args.format}", f"history.{args.format}"]
    api.plot_snapshots(
        result, folder / names[0], times=times, nodes=nodes, renderer=args.renderer, colour=colour
    )
    api.plot_history(result, folder / names[1])
    if first.final.dimension == 2:
        names.append(f"overlay.{args.format}")
        api.plot_overlay(
            result,
            folder / names[-1],
            times=times,
            nodes=nodes,
            wulff=_anisotropic_flow(first) if frames_of(first)[-1].mesh.closed else None,
        )
    if args.animation != "none":
        names.append(f"animation.{args.animation}")
        api.animate(result, folder / names[-1], nodes=nodes, renderer=args.renderer, colour=colour)
    names.append("player.html")
    api.animate(result, folder / names[-1], nodes=nodes, colour=colour)
    print(f"Pictures in {folder}: {', '.join(names)}")
    if args.show:
        api.show(result, nodes=nodes)


def _anisotropic_flow(result: Result) -> object:
    """The run's flow, if it is a built-in anisotropic one. Drawing never runs a user's code."""
    if (
        not result.settings["flow"]["name"].startswith("anisotropic-")
        or ":" in result.settings["flow"]["name"]
    ):
        return None
    from fem_curves.storage.schema import flow_from

    return flow_from(result.settings["flow"])
