"""The generated jobs as plain calls, also from poor nodes, and their errors against finer runs."""

from dataclasses import replace

import numpy as np
from jobs import FIRST_SURFACE, job_of, why_it_may_be_refused

import fem_curves as fc

FINE = fc.Adaptive(1e-5)


def coarse(job, rng):
    """Only a few of the nodes."""
    count = len(job.points)
    few = np.linspace(0, count - bool(job.ends), rng.integers(9, 60), endpoint=bool(job.ends))
    return job.points[few := few.round().astype(int)], few


def rough(job, rng):
    """Nodes at random places, with long and short edges side by side."""
    is_kept = rng.uniform(size=len(job.points)) < 0.4
    is_kept[[0, 1, -2, -1]] = True
    return job.points[is_kept], is_kept


def thin(job, rng):
    points = job.points.copy()
    points[:, 1] /= rng.uniform(3, 12)
    return points, slice(None)


def noisy(job, rng):
    spacing = np.median(np.linalg.norm(np.diff(job.points, axis=0), axis=1))
    noise = rng.normal(0, spacing * rng.uniform(0.02, 0.2), job.points.shape)
    if job.ends:  # The ends stay in place, and the nodes beside them off the walls.
        noise[:4] = noise[-4:] = 0
    return job.points + noise, slice(None)


KINDS = {"given": lambda job, rng: (job.points, slice(None))}
KINDS |= {each.__name__: each for each in (coarse, rough, thin, noisy)}


def plain_job(kind, seed):
    """The job of this seed with no mesh, scheme or degree. A plane curve may stop at a contact."""
    job, rng = job_of(seed), np.random.default_rng([seed, 1])
    points, nodes = KINDS[kind](job, rng)
    stops = job.t_end and not job.pieces and points.shape[1] == 2 and seed % 3 == 0
    return replace(
        job,
        points=points,
        fields={name: values[nodes] for name, values in job.fields.items()},
        t_end=job.t_end and job.t_end / (30 if kind == "thin" and seed >= FIRST_SURFACE else 1),
        dt=None,
        settings={"stop": fc.SelfContact()} if stops else {},
    )


def on_eight_times_the_nodes(job):
    """The same polygon on a fixed mesh, for noise that an adaptive mesh takes too long over."""

    def subdivided(values):
        line = values if job.ends else np.concatenate((values, values[:1]))
        places = np.arange(8 * (len(line) - 1) + bool(job.ends)) / 8
        columns = line.reshape(len(line), -1).T
        return np.array([np.interp(places, range(len(line)), k) for k in columns]).T.squeeze()

    fields = {name: subdivided(values) for name, values in job.fields.items()}
    return replace(job, points=subdivided(job.points), fields=fields).run(mesh=fc.Fixed())


def errors_of(job, finer=lambda job: job.run(mesh=FINE)):
    """The relative errors of the plain call by name, or None if the job is rightly refused."""
    try:
        plain = job.run()
    except fc.InputError as error:
        assert any(words in str(error) for words in why_it_may_be_refused(job)), error
        return None
    fine = finer(job)
    assert plain.status in ("finished", "steady", "event", "singular"), plain.message
    assert plain.cause == fine.cause, f"{plain.message}, but {fine.message}"
    errors = {} if plain.status == "steady" else {"t": plain.t / fine.t - 1}
    if job.pieces:
        splits = zip(plain.splits, fine.splits, strict=True)
        errors |= {f"split {k}": one.t / other.t - 1 for k, (one, other) in enumerate(splits)}
    if plain.cause == "vanished":
        return errors
    ours, theirs = ({k: v[-1] for k, v in run.diagnostics.items()} for run in (plain, fine))
    for name in ours.keys() & {"length", "area", "surface_area", "volume"}:
        # A wavy rod has next to no area, which is no scale for its error.
        least = 0.01 * theirs["length"] ** 2 if name == "area" and job.shape == "rod" else 0
        errors[name] = (ours[name] - theirs[name]) / max(abs(theirs[name]), least)
    return errors
