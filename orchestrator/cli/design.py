"""`orchestrate design`: the design kernels on CSV files. Heavy imports wait inside the commands."""

import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from orchestrator import internal_packages
from orchestrator.errors import InputError
from orchestrator.formats.formatting import counted

_CRITERIA = ["discrepancy", "maximin", "phi_p", "maxpro", "none"]
_SCORE_WORK = 10**12  # the largest n²·d that is scored, which takes about five minutes
_SIZES_WORK = 10**10  # the most coordinates that --sizes visits, which takes about a minute
_SHOWN = 10

_FILE = click.Path(dir_okay=False, path_type=Path)
_COUNT = click.IntRange(min=1)
_campaign = click.option(
    "--campaign", type=_FILE, help="Use this campaign's parameters, in physical units."
)
_throws = click.option(
    "--throws", type=click.IntRange(1, 10**6), help="Take the best of this many draws; no search."
)
_seed = click.option("--seed", type=click.IntRange(min=0), help="Makes the design repeatable.")
_out = click.option("--out", "-o", type=_FILE, help="A new file. Default: standard output.")
_only_new = click.option("--only-new", is_flag=True, help="Write the new points alone.")


@click.group()
def design() -> None:
    """Make, grow and judge designs in CSV files."""


@contextmanager
def _working(out: Path | None = None) -> Iterator[None]:
    """Load the kernels, protect `out`, and report what a kernel refuses as bad input."""
    if out and os.path.lexists(out):
        raise InputError(f"{out} exists already. Remove it, or name another file.")
    internal_packages.load()
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


def _refuse_options(reason: str, **options: object) -> None:
    """Refuse any of these options that was given. The `reason` continues "does not apply"."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} does not apply {reason}. Leave it out.")


@design.command()
@click.argument("n", type=_COUNT)
@click.option("--dimensions", "-d", type=_COUNT, help="Of the unit cube; or give --campaign.")
@_campaign
@click.option(
    "--method",
    type=click.Choice(["lhs", "centered", "boslhs", "grid", "jittered", "free"]),
    default="lhs",
    show_default=True,
    help="centered: an LHS at cell centres. free: spread by distance, without strata.",
)
@click.option(
    "--criterion", type=click.Choice(_CRITERIA), help="Default: none; maximin for --method free."
)
@_throws
@_seed
@_out
def new(
    n: int,
    dimensions: int | None,
    campaign: Path | None,
    method: str,
    criterion: str | None,
    throws: int | None,
    seed: int | None,
    out: Path | None,
) -> None:
    """Write a design of N points."""
    if campaign:
        _refuse_options("with --campaign", dimensions=dimensions)
    if method not in ("lhs", "centered"):
        unused = None if method == "free" else criterion
        _refuse_options(f"to --method {method}", throws=throws, criterion=unused)
    if criterion in (None, "none"):
        _refuse_options("without a --criterion", throws=throws)
    with _working(out):
        from orchestrator.cli.design_files import check_size, empty_design, write_design
        from orchestrator.design import augment, boslhs, grid, latin_hypercube

        empty = empty_design(dimensions, campaign)
        d = len(empty.columns)
        check_size(n, d)
        if method == "boslhs":
            points = boslhs(n, d, rng=seed)
        elif method in ("grid", "jittered"):
            points = grid(n, d, jittered=method == "jittered", rng=seed)
        elif method == "free":
            points = augment(empty.points, n, criterion or "maximin", rng=seed)
        else:
            centered = method == "centered"
            points = latin_hypercube(n, d, criterion, centered=centered, throws=throws, rng=seed)
        write_design(out, empty.values_of(points))


@design.command()
@click.argument("file", type=_FILE)
@click.argument("m", type=_COUNT)
@_campaign
@click.option("--vacancies", type=click.Choice(["balanced", "random"]), help="Default: balanced.")
@click.option(
    "--criterion",
    type=click.Choice(_CRITERIA),
    help="Default: discrepancy; maximin without strata.",
)
@_throws
@click.option("--free", is_flag=True, help="Spread the new points by distance, without strata.")
@click.option("--candidates", type=_FILE, help="Choose the new points from this file, by maximin.")
@_only_new
@_seed
@_out
def expand(
    file: Path,
    m: int,
    campaign: Path | None,
    vacancies: str | None,
    criterion: str | None,
    throws: int | None,
    free: bool,
    candidates: Path | None,
    only_new: bool,
    seed: int | None,
    out: Path | None,
) -> None:
    """Write the design in FILE with M new points below it."""
    if free or candidates:
        _refuse_options("with --free or --candidates", vacancies=vacancies, throws=throws)
    if candidates and criterion != "maximin":
        _refuse_options("with --candidates", criterion=criterion)
    if criterion == "none":
        _refuse_options("to --criterion none", throws=throws)
    with _working(out):
        import numpy as np

        from kernels.design.augment import augment, choose_candidates
        from kernels.design.expansion import expand as grow
        from kernels.design.strata import grade
        from orchestrator.cli.design_files import check_size, read_design, write_design

        rng = np.random.default_rng(seed)
        old = read_design(file, campaign, rng)
        check_size(len(old.rows) + m, len(old.columns))
        if candidates:
            pool = read_design(candidates, campaign, rng, list(old.columns))
            chosen = choose_candidates(old.points, m, pool.points, rng)
            points = pool.points[chosen]
        elif free:
            points = augment(old.points, m, criterion=criterion or "maximin", rng=rng)
        else:
            vacancies, criterion = vacancies or "balanced", criterion or "discrepancy"
            points = grow(
                old.points, m, vacancies=vacancies, criterion=criterion, throws=throws, rng=rng
            )
        added = pool.select(chosen) if candidates else old.values_of(points)
        write_design(out, *([] if only_new else [old.columns]), added)
        reached = grade(np.vstack([old.points, points]))
        click.echo(
            f"Added {counted(m, 'point')} to {len(old.rows)}; the grade is {reached:.4f}.", err=True
        )


@design.command()
@click.argument("file", type=_FILE)
@click.argument("n", type=_COUNT)
@_campaign
@_only_new
@_seed
@_out
def reuse(
    file: Path, n: int, campaign: Path | None, only_new: bool, seed: int | None, out: Path | None
) -> None:
    """Write a Latin hypercube of N that keeps the most rows of FILE, with those first."""
    with _working(out):
        import numpy as np

        from kernels.design.reuse import reuse as keep_most
        from orchestrator.cli.design_files import check_size, read_design, write_design

        rng = np.random.default_rng(seed)
        old = read_design(file, campaign, rng)
        check_size(n, len(old.columns))
        kept, points, exact = keep_most(old.points, n, rng=rng)
        write_design(out, *([] if only_new else [old.select(kept)]), old.values_of(points))
        proof = "the most that fit" if exact else "by a heuristic; a few more might fit"
        click.echo(
            f"Kept {len(kept)} of {counted(len(old.rows), 'row')} ({proof}) and added "
            f"{len(points)}.",
            err=True,
        )
        if left := np.delete(old.rows, kept).tolist():
            click.echo(f"Rows left out: {', '.join(map(str, left))}", err=True)


@design.command()
@click.argument("file", type=_FILE)
@_campaign
@click.option("--sizes", metavar="LOW:HIGH", help="List the best expansion sizes in this range.")
@click.option("--json", "as_json", is_flag=True, help="Print the scores as JSON.")
def score(file: Path, campaign: Path | None, sizes: str | None, as_json: bool) -> None:
    """Print the grade, CL2, minimum distance and φp of the design in FILE."""
    span = _span(sizes) if sizes is not None else range(0)
    with _working():
        import numpy as np

        from kernels.design.criteria import DEFAULT_P, centered_discrepancy, min_distance, phi_p
        from kernels.design.expansion import grown_grade
        from kernels.design.strata import grade
        from orchestrator.cli.design_files import check_size, read_design

        points = read_design(file, campaign, np.random.default_rng(0)).points
        n, d = points.shape
        if n * n * d > _SCORE_WORK:
            most = math.isqrt(_SCORE_WORK // d)
            raise InputError(f"{file}: at most {most:,} points in {d} dimensions can be scored.")
        check_size(n + (span[-1] if span else 0), d)
        if span and len(span) * (n + span[-1]) * d > _SIZES_WORK:
            raise InputError(f"--sizes {sizes} is too wide for this design. Give a narrower range.")
        scores = {
            "points": n,
            "dimensions": d,
            "grade": grade(points),
            "cl2": centered_discrepancy(points),
            "min_distance": min_distance(points) if n > 1 else math.nan,
            "phi_p": phi_p(points) if n > 1 else math.nan,
        }
        grades = {m: grown_grade(points, m) for m in span}
    best = sorted(grades, key=lambda m: -grades[m])[:_SHOWN]
    if as_json:
        finite = {key: value if math.isfinite(value) else None for key, value in scores.items()}
        expansions = [{"size": m, "grade": grades[m]} for m in best]
        click.echo(json.dumps(finite | {"expansions": expansions}))
        return
    labels = ["points", "dimensions", "grade", "CL2", "min distance", f"phi_p (p = {DEFAULT_P})"]
    for label, value in zip(labels, scores.values(), strict=True):
        click.echo(f"{label:<16}{value:.6g}")
    if best:
        click.echo(f"\n{'expand by':<16}grade")
    for m in best:
        click.echo(f"{m:<16}{grades[m]:.6g}")


def _span(text: str) -> range:
    ends = re.fullmatch(r"\s*(\d{1,9})\s*(?::|\.\.|-)\s*(\d{1,9})\s*", text)
    if not ends or not 1 <= int(ends[1]) <= int(ends[2]):
        raise InputError(f"--sizes {text} is not a range. Write it like 10:100.")
    return range(int(ends[1]), int(ends[2]) + 1)
