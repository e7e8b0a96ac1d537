"""Each piece that nilearn also offers gives nilearn's result, except where that is wrong."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import Contrast
from nilearn.glm.first_level import spm_hrf
from nilearn.interfaces.fmriprep import load_confounds
from nilearn.maskers import NiftiMapsMasker
from nilearn.signal import clean
from scipy import signal

from benchmarks import libraries, resting
from sleepbold.errors import SleepboldWarning
from sleepbold.fmri.atlas import hippocampal_regions, region_weights, template_at
from sleepbold.fmri.connectivity.seed_maps import run_connectivity
from sleepbold.fmri.first_level.brain_wide import tissue_components
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.first_level.distributions import z_of_t
from sleepbold.fmri.first_level.fir import lag_counts
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.columns import nuisance_signals
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds, read_confounds
from sleepbold.fmri.series import Series, extract_series
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings
from sleepbold.sleep.stages import make_hypnogram

TIMING = VolumeTiming(300, 2.0, 1.0)
TABLE = "sub-1_desc-confounds_timeseries.tsv"
AS_OURS = {"motion": "basic", "scrub": 0, "std_dvars_threshold": np.inf, "demean": False}


def loaded(folder):
    image = folder / "sub-1_desc-preproc_bold.nii.gz"
    return load_confounds(str(image), ("motion", "wm_csf", "scrub"), **AS_OURS)


def plain_table():
    values = np.random.default_rng(0).normal(0, 1e-4, (40, 10))
    return pd.DataFrame(values, columns=[*MOTION, *TISSUE, "framewise_displacement", "std_dvars"])


def read(folder, table):
    table.to_csv(folder / TABLE, sep="\t", index=False, na_rep="n/a")
    return read_confounds(folder / TABLE, len(table), BoldSettings())


def test_real_tables_give_the_same_signals_and_censoring(data, tmp_path):
    paths = list((data / "fmriprep-confounds").rglob("*.tsv"))
    assert len(paths) >= 4
    for path in paths:
        shutil.copyfile(path, tmp_path / TABLE)
        theirs, kept = loaded(tmp_path)
        ours = read_confounds(path, len(theirs), BoldSettings())
        assert ours.signals.to_numpy() == pytest.approx(theirs[list(ours.signals)].to_numpy())
        every = np.arange(len(theirs))
        assert every[~ours.censored].tolist() == list(every if kept is None else kept)


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.drop(columns="std_dvars"),
        lambda table: table.rename(columns={"trans_x": "X", "white_matter": "WhiteMatter"}),
    ],
    ids=["no DVARS, as from the built-in preprocessing", "the names before fMRIPrep 1.2"],
)
def test_tables_that_nilearn_refuses_are_read(tmp_path, change):
    ours = read(tmp_path, change(plain_table()))
    assert ours.signals.to_numpy() == pytest.approx(plain_table().to_numpy()[:, :8])
    with pytest.raises((KeyError, ValueError), match=r"std_dvars|camel case"):
        loaded(tmp_path)


def test_a_gap_that_nilearn_hands_on_is_censored(tmp_path):
    table = plain_table()
    table.loc[7, "csf"] = np.nan
    ours, (theirs, kept) = read(tmp_path, table), loaded(tmp_path)
    assert (np.flatnonzero(ours.censored).tolist(), ours.signals.isna().sum().sum()) == ([7], 0)
    assert (kept, theirs.isna().sum().sum()) == (None, 1)


def test_compcor_is_of_the_combined_mask_wherever_the_table_has_it(tmp_path):
    names = [f"a_comp_cor_{number:02}" for number in range(16)]
    masks = ["CSF"] * 4 + ["WM"] * 4 + ["combined"] * 8
    confounds = read(tmp_path, plain_table().assign(**dict.fromkeys(names, 1.0)))
    assert list(nuisance_signals(confounds, ["compcor"])) == names[:6]
    sidecar = (tmp_path / TABLE).with_suffix(".json")
    sidecar.write_text(json.dumps({n: {"Mask": m} for n, m in zip(names, masks, strict=True)}))
    assert list(nuisance_signals(confounds, ["compcor"])) == names[8:14]
    for text in ("{}", "{", '{"a_comp_cor_00": {}}', '{"a_comp_cor_00": 1}'):
        sidecar.write_text(text)
        with pytest.warns(SleepboldWarning, match="does not tell which CompCor"):
            assert list(nuisance_signals(confounds, ["compcor"])) == names[:6]


def test_measured_compcor_holds_the_sources_of_all_voxels():
    sources = np.sin(2 * np.pi * np.outer(TIMING.times, [0.04, 0.06, 0.08, 0.1, 0.12, 0.14]))
    series = Series(sources, None, {}, tissue=1000 + sources * [1, 2, 4, 8, 16, 32])
    components = tissue_components(series, np.zeros(300, bool), 2.0).to_numpy()
    assert np.sum((components.T @ sources) ** 2, axis=0) == pytest.approx(150, rel=0.02)


def test_a_seed_is_nilearns_signal_of_its_weights():
    brain = template_at(4.0)
    values = np.random.default_rng(0).normal(1000, 10, (*brain.shape, 5))
    bold = nib.Nifti1Image(values, brain.affine)
    ours = extract_series(bold, nib.Nifti1Image(np.ones(brain.shape), brain.affine), 0).seeds["DG"]
    weights = region_weights(hippocampal_regions()["DG"], brain.shape, brain.affine)
    # nilearn fits the map's amplitude, which at this scale is the weighted mean.
    scaled = weights[..., None] * weights.sum() / np.sum(weights**2)
    masker = NiftiMapsMasker(nib.Nifti1Image(scaled, brain.affine), standardize=None)
    assert ours == pytest.approx(masker.fit_transform(bold).ravel(), abs=1e-3)


def test_one_uncensored_stage_is_denoised_like_nilearns():
    rng = np.random.default_rng(0)
    source, signals = rng.normal(size=(300, 1)), rng.normal(size=(300, 4))
    neural = source * np.linspace(-1, 1, 200) + rng.normal(size=(300, 200))
    bold = signal.lfilter(spm_hrf(2, 1), 1, np.hstack([source, neural]), axis=0)
    bold += 100 + signals @ rng.normal(size=(4, 201))
    grid = Grid(np.ones((200, 1, 1), bool), np.eye(4))
    (ours,) = run_connectivity(
        Series(bold[:, 1:], grid, {"hippocampus": bold[:, 0]}),
        TIMING,
        make_hypnogram([0], [600], ["N2"]),
        Confounds(pd.DataFrame(signals), np.zeros(300, bool), np.zeros(300)),
        ConnectivitySettings(seeds=("hippocampus",)),
    )
    nuisance = np.hstack([signals, np.diff(signals, axis=0, prepend=signals[:1])])
    theirs = clean(
        bold, confounds=nuisance, t_r=2, low_pass=0.1, high_pass=0.008, standardize="zscore_sample"
    )
    difference = ours.image.get_fdata().ravel() - np.arctanh(np.corrcoef(theirs.T)[0, 1:])
    assert np.sqrt(np.mean(difference**2)) < 0.05


def test_runs_combine_to_nilearns_effect_without_its_excess_of_false_positives():
    ours, theirs = libraries.combined_null(4, 20, 40)
    assert ours["effect"].get_fdata() == pytest.approx(theirs["effect"].get_fdata(), abs=1e-5)
    shares = [np.mean(np.abs(maps["z"].get_fdata()) > 1.96) for maps in (ours, theirs)]
    assert (shares[0], shares[1] > 0.06) == (pytest.approx(0.05, abs=0.005), True)


def test_z_is_nilearns():
    t = np.linspace(-30, 30, 61)
    assert z_of_t(t, 25) == pytest.approx(Contrast(t, np.ones(61), dof=25).z_score(), abs=1e-9)


def test_the_lags_are_nilearns_boxes():
    onsets = np.array([10.4, 11.3, 100.6, 333.3])
    assert lag_counts(onsets, TIMING) == pytest.approx(libraries.nilearn_lags(onsets, TIMING))


def test_real_bold_that_swings_further_asleep_misleads_ar1_only(data):
    found = libraries.false_positives(resting.people(data), 1, 3, 2.5, ["ar1"]).mean()
    assert found["ours"] < 0.09 < found["ar1"]


def test_coupling_asleep_leaks_into_waking_by_nilearns_cleaning_only(data):
    z = libraries.waking_coupling(resting.people(data), 1, 2.5, 0)
    assert abs(z["ours"].mean()) < 0.1 < 0.15 < z["whole run"].mean()
