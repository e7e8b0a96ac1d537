"""Region × region connectivity per sleep stage, denoised and corrected as the seeds' maps are."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import sparse

from sleepbold.errors import BadDataError, UsageError, pass_over
from sleepbold.files import read_text
from sleepbold.fmri.atlas import SPACE
from sleepbold.fmri.connectivity.seed_maps import fisher_z, is_enough
from sleepbold.fmri.connectivity.staged_run import StagedRun, confident, stage_run
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.images import Grid, reading
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.regions.atlases import Atlas, open_atlas
from sleepbold.fmri.regions.means import shares_on
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.series import extract_series
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.sleep.stages import STAGES, UNSCORED, stage_at
from sleepbold.tables import write_tsv
from sleepbold.threads import slices
from sleepbold.types import Array

_VOLUMES_AT_ONCE = 32
# Two regions can be far more alike than a seed and a voxel. Held at a limit, an edge would differ
# between stages by the correction for their lengths alone, and alike in everyone.
_STRONGEST = 0.9999


@dataclass(frozen=True)
class StageMatrix:
    """The connectivity of one stage."""

    stage: str
    seconds: float
    dof: float
    """The effective degrees of freedom: by chance, Fisher z varies by about one over their root."""
    r: pd.DataFrame
    """Correlations by region and region; NaN for a region that has no time course."""


def region_connectivity(
    bold: nib.Nifti1Image,
    mask: nib.Nifti1Image,
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    confounds: Confounds,
    *,
    space: str = SPACE,
    regions: RegionSettings | None = None,
    settings: ConnectivitySettings | None = None,
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Correlate an atlas's regions within each sleep stage of one run.

    Parameters
    ----------
    bold, mask
        Preprocessed, unsmoothed BOLD in the template ``space``, and its brain mask.
    hypnogram
        ``onset``, ``duration`` and ``stage``, in seconds from the first volume.
    regions, settings
        They choose the atlas, and the denoising.

    Returns
    -------
    matrices : dict
        Correlations by region and region, for each stage that is long enough.
    series : pandas.DataFrame
        See `denoised_series`.
    """
    regions, settings = regions or RegionSettings(), settings or ConnectivitySettings()
    if (atlas := open_atlas(regions, space)) is None:
        raise UsageError('Connectivity between regions needs an atlas, and it is set to "none".')
    series = extract_series(bold, mask, 0, space)
    hypnogram = confident(hypnogram, settings.min_confidence)
    if not (run := stage_run(series, timing, hypnogram, confounds, settings, None)):
        raise BadDataError("No stage is long enough to correlate. Check the hypnogram's times.")
    courses = region_courses(bold, series.grid, atlas, regions.min_coverage)
    pooled = pool_matrices(
        stage_matrices(courses, run, timing), settings.min_seconds, settings.fewest_degrees
    )
    table = denoised_series(courses, run, timing, hypnogram, settings.delay)
    return {matrix.stage: matrix.r for matrix in pooled}, table


def region_courses(
    bold: nib.Nifti1Image, grid: Grid, atlas: Atlas, min_coverage: float
) -> pd.DataFrame:
    """Return each region's mean over the ``grid``'s voxels, by volume; NaN if it has too few."""
    shares = shares_on(grid, atlas.regions)
    covered = shares.sum(axis=1) >= min_coverage - 1e-9
    weights = _unshared(sparse.csr_array(shares * covered[:, None]))
    totals = weights.sum(axis=1)
    if absent := [name for name, total in zip(atlas.regions, totals, strict=True) if not total]:
        pass_over(
            f"{len(absent)} of the {len(totals)} regions of the atlas {atlas.label} "
            f"({', '.join(absent[:3])}{', …' * (len(absent) > 3)})",
            f"under {min_coverage:.0%} of each is in the brain mask, or it has no voxel to itself",
        )
    courses = np.empty((bold.shape[3], len(totals)))
    for part in slices(len(courses), _VOLUMES_AT_ONCE):
        with reading(bold.get_filename()):
            voxels = np.asarray(bold.dataobj[..., part])[grid.mask]
        courses[part] = (weights @ np.nan_to_num(voxels.astype(float), posinf=0, neginf=0)).T
    return pd.DataFrame(courses / np.where(totals, totals, np.nan), columns=list(atlas.regions))


def _unshared(shares: sparse.csr_array) -> sparse.csr_array:
    """Give each voxel to the region of which it is the largest part.

    A voxel that counted for two neighbours would correlate them by its noise alone.
    """
    entries = shares.tocoo()
    ranked = np.lexsort((-entries.data, entries.col))
    first = ranked[np.unique(entries.col[ranked], return_index=True)[1]]
    places = entries.row[first], entries.col[first]
    return sparse.csr_array((entries.data[first], places), shape=shares.shape)


def stage_matrices(
    courses: pd.DataFrame, run: StagedRun, timing: VolumeTiming
) -> list[StageMatrix]:
    """Correlate the ``courses`` (volumes, regions) within each stage of their ``run``."""
    known = courses.dropna(axis=1)
    covariance = np.array([own.T @ own for own in run.centred(known.to_numpy())])
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    r = np.tanh(fisher_z(covariance, variance[:, :, None], variance[:, None], run, _STRONGEST))
    r[:, np.eye(known.shape[1], dtype=bool)] = 1
    return [
        StageMatrix(
            stage,
            float(run.rows[index].sum() * timing.tr),
            float(run.degrees[index]),
            pd.DataFrame(r[index], known.columns, known.columns).reindex(
                index=courses.columns, columns=courses.columns
            ),
        )
        for index, stage in enumerate(run.stages)
        if stage != UNSCORED
    ]


def denoised_series(
    courses: pd.DataFrame,
    run: StagedRun,
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    delay: float,
) -> pd.DataFrame:
    """Return a row for each volume, with each region's denoised signal in per cent of its mean.

    ``stage`` is that of ``delay`` seconds before the volume's slices, and ``counted`` is 1 if the
    volume enters that stage's correlations. A ``censored`` volume has no values.
    """
    kept = courses.to_numpy()[run.kept]
    clean = np.full(courses.shape, np.nan)
    percent = 100 * (kept / kept.mean(axis=0) - 1)
    clean[run.kept] = run.denoiser(percent) / run.denoiser.scales[:, None]
    counted = np.zeros(timing.count, dtype=int)
    scored = [own for stage, own in zip(run.stages, run.rows, strict=True) if stage != UNSCORED]
    counted[run.kept] = np.any(scored, axis=0)
    volumes = {
        "onset": np.arange(timing.count) * timing.tr,
        "stage": stage_at(hypnogram, np.maximum(timing.times - delay, 0)),
        "censored": (~run.kept).astype(int),
        "counted": counted,
    }
    return pd.DataFrame(volumes).join(pd.DataFrame(clean.round(6), columns=courses.columns))


def pool_matrices(
    pieces: Sequence[StageMatrix], min_seconds: float, min_degrees: float = 0.0
) -> list[StageMatrix]:
    """Average the runs' Fisher z by their degrees of freedom, for the stages with enough in all."""
    pooled = []
    for stage in STAGES:
        own = [piece for piece in pieces if piece.stage == stage]
        seconds, degrees = sum(piece.seconds for piece in own), [piece.dof for piece in own]
        if own and is_enough(stage, seconds, sum(degrees), min_seconds, min_degrees):
            z = np.average([as_fisher_z(piece.r) for piece in own], axis=0, weights=degrees)
            r = pd.DataFrame(np.tanh(z), own[0].r.index, own[0].r.columns)
            pooled.append(StageMatrix(stage, seconds, sum(degrees), r))
    return pooled


def as_fisher_z(r: pd.DataFrame) -> Array:
    """Return the Fisher z of a matrix, which is infinite on its diagonal."""
    with np.errstate(divide="ignore"):
        return np.arctanh(r.to_numpy(dtype=float))


def write_matrix(path: Path, matrix: pd.DataFrame) -> None:
    """Write a square table, whose first column is ``region``."""
    write_tsv(path, matrix.round(6).rename_axis(index="region", columns=None).reset_index())


def read_matrix(path: Path) -> pd.DataFrame:
    """Read what `write_matrix` wrote. A name stays text, even if it reads as a number."""
    damaged = BadDataError(f"{path} is no whole matrix. Run the participant level again.")
    try:
        (_, *names), *rows = csv.reader(read_text(path).splitlines(), delimiter="\t")
        cells = np.array([row[1:] for row in rows])
        values = np.where(cells == "n/a", "nan", cells).astype(float)
    except ValueError as error:
        raise damaged from error
    if [row[0] for row in rows] != names or values.shape != (len(names),) * 2:
        raise damaged
    return pd.DataFrame(values, names, names)


def volumes_of(atlas: Atlas) -> Mapping[str, int]:
    """Return each region's mm³, by which two atlases of one name are told apart."""
    return {name: round(region.volume) for name, region in atlas.regions.items()}
