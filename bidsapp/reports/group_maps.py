"""The group's maps on its page: in the viewer, and on a glass brain."""

from collections.abc import Iterable, Mapping
from functools import cache

import nibabel as nib
import numpy as np

from sleepbold.bidsapp.commands.job import Job
from sleepbold.bidsapp.group.members import Members
from sleepbold.bidsapp.group.regions import known_seeds, regions_for, stored_masks
from sleepbold.bidsapp.outputs.names import output_path
from sleepbold.bidsapp.reports.gallery import Gallery
from sleepbold.bidsapp.reports.group_answers import Finding
from sleepbold.bidsapp.reports.viewer import Viewer
from sleepbold.errors import collect_notes
from sleepbold.fmri.regions.definitions import Region, apart_from_seeds, find_regions
from sleepbold.viz.glass import plot_glass_brain


def show_maps(
    job: Job, members: Members, found: Iterable[Finding], viewer: Viewer, gallery: Gallery
) -> None:
    """Give each finding its map in the viewer, its regions' peaks and, if primary, a figure."""
    masks = regions_for(members, job.config.regions).masks
    own_seeds = stored_masks(members, "connectivity") | job.config.connectivity.masks

    @cache
    def tested(names: tuple[str, ...], space: str, seeds: tuple[str, ...]) -> dict[str, Region]:
        with collect_notes():  # the tests gave them
            return apart_from_seeds(find_regions(names, space, masks), seeds, space, own_seeds)

    for finding in found:
        test = finding.test
        path, corrected = (
            output_path(job.root, "group_map", dict(test.entities, stat=s)) for s in ("z", "logp")
        )
        if finding.errors or not path.exists():
            continue
        z = nib.load(path)
        surviving = nib.load(corrected).get_fdata() > -np.log10(job.config.group.alpha) + 1e-9
        finding.map = viewer.add(test.title, path, test.space, surviving=surviving)
        names = tuple(row["region"] for row in finding.regions)
        peaks = _peaks(z, tested(names, test.space, known_seeds(test, own_seeds)))
        finding.regions = [row | peaks.get(row["region"], {}) for row in finding.regions]
        if finding.primary and surviving.any():
            values = z.get_fdata() * surviving
            least = 0.999 * np.abs(values[surviving]).min()
            figure = plot_glass_brain(nib.Nifti1Image(values, z.affine), least)
            finding.glass = gallery.add(f"{test.name}_view-glass", figure, path)


def _peaks(z: nib.Nifti1Image, regions: Mapping[str, Region]) -> dict[str, dict[str, float]]:
    """Return where in each region the map is furthest from zero."""
    values, peaks = z.get_fdata(), {}
    for name, region in regions.items():
        voxels = nib.affines.apply_affine(np.linalg.inv(z.affine), region.centres)
        voxels = np.rint(voxels).astype(int).clip(0, np.array(z.shape) - 1)
        best = voxels[np.abs(values[tuple(voxels.T)]).argmax()]
        place = nib.affines.apply_affine(z.affine, best).round(1).tolist()
        peaks[name] = dict(zip("xyz", place, strict=True))
    return peaks
