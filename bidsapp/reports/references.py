"""The works that the methods paragraph can cite, and each detector's."""

REFERENCES = {
    "Abraham et al. 2014": (
        "Machine learning for neuroimaging with scikit-learn. Front Neuroinform."
    ),
    "Adamczyk et al. 2015": "In Sleep Spindles: Breaking the Methodological Wall. Frontiers, 2017.",
    "Allen et al. 1998": "Identification of EEG events in the MR scanner. NeuroImage.",
    "Allen et al. 2000": "A method for removing imaging artifact from continuous EEG. NeuroImage.",
    "Amunts et al. 2005": (
        "Cytoarchitectonic mapping of the human amygdala, hippocampal region and entorhinal "
        "cortex. Anat Embryol."
    ),
    "Andersson et al. 2003": (
        "How to correct susceptibility distortions in spin-echo echo-planar images. NeuroImage."
    ),
    "Andrade 2011": "Dissertation, TU München.",
    "Avants et al. 2008": (
        "Symmetric diffeomorphic image registration with cross-correlation. Med Image Anal."
    ),
    "Behzadi et al. 2007": (
        "A component based noise correction method (CompCor) for BOLD and perfusion based fMRI."
        " NeuroImage."
    ),
    "Birn et al. 2008": "The respiration response function. NeuroImage.",
    "Bullmore et al. 1999": (
        "Global, voxel, and cluster tests, by theory and permutation. IEEE Trans Med Imaging."
    ),
    "Chang et al. 2009": (
        "Influence of heart rate on the BOLD signal: the cardiac response function. NeuroImage."
    ),
    "Dymerska et al. 2021": (
        "Phase unwrapping with a rapid opensource minimum spanning tree algorithm (ROMEO). Magn"
        " Reson Med."
    ),
    "Esteban et al. 2019": (
        "fMRIPrep: a robust preprocessing pipeline for functional MRI. Nat Methods."
    ),
    "Ferrarelli et al. 2007": (
        "Reduced sleep spindle activity in schizophrenia patients. Am J Psychiatry."
    ),
    "Gitelman et al. 2003": (
        "Modeling regional and psychophysiologic interactions in fMRI. NeuroImage."
    ),
    "Glover et al. 2000": (
        "Image-based method for retrospective correction of physiological motion effects in "
        "fMRI: RETROICOR. Magn Reson Med."
    ),
    "Gorgolewski et al. 2011": "Nipype. Front Neuroinform.",
    "Gramfort et al. 2013": "MEG and EEG data analysis with MNE-Python. Front Neurosci.",
    "Jain 2021": "MSc thesis, Virginia Tech.",
    "Jegou 2018": "MSc thesis, Concordia University.",
    "Lacourse et al. 2019": (
        "A sleep spindle detection algorithm that emulates human expert spindle scoring. J "
        "Neurosci Methods."
    ),
    "Leclercq et al. 2011": (
        "fMRI artefact rejection and sleep scoring toolbox. Comput Intell Neurosci."
    ),
    "Massimini et al. 2004": "The sleep slow oscillation as a traveling wave. J Neurosci.",
    "Masterton et al. 2007": (
        "Measurement and reduction of motion and ballistocardiogram artefacts from simultaneous"
        " EEG and fMRI recordings. NeuroImage."
    ),
    "Mölle et al. 2011": "Fast and slow spindles during the sleep slow oscillation. Sleep.",
    "Niazy et al. 2005": (
        "Removal of FMRI environment artifacts from EEG data using optimal basis sets. NeuroImage."
    ),
    "Nir et al. 2011": "Regional slow waves and spindles in human sleep. Neuron.",
    "Saad et al. 2009": (
        "A new method for improving functional-to-structural MRI alignment using local Pearson "
        "correlation. NeuroImage."
    ),
    "Smith and Nichols 2009": "Threshold-free cluster enhancement. NeuroImage.",
    "Staresina et al. 2015": (
        "Hierarchical nesting of slow oscillations, spindles and ripples in the human hippocampus"
        " during sleep. Nat Neurosci."
    ),
    "Vallat and Walker 2021": (
        "An open-source, high-performance tool for automated sleep staging. eLife."
    ),
    "Vinck et al. 2010": (
        "The pairwise phase consistency: a bias-free measure of rhythmic neuronal "
        "synchronization. NeuroImage."
    ),
    "Wamsley et al. 2012": (
        "Reduced sleep spindles and spindle coherence in schizophrenia. Biol Psychiatry."
    ),
    "Winkler et al. 2014": "Permutation inference for the general linear model. NeuroImage.",
}
PAPERS = {
    "fasst": "Leclercq et al. 2011",
    "molle": "Mölle et al. 2011",
    "nir": "Nir et al. 2011",
    "wamsley": "Wamsley et al. 2012",
    "ferrarelli": "Ferrarelli et al. 2007",
    "a7": "Lacourse et al. 2019",
    "consensus": "Jegou 2018",
    **dict.fromkeys(("rms", "rsp", "sigma", "teager"), "O'Reilly and Nielsen 2015"),
    "ray": "Ray et al. 2015",
    "iam": "Ujma et al. 2015",
    "tsanas": "Tsanas and Clifford 2015",
    "adamczyk": "Adamczyk et al. 2015",
    "durka": "Durka et al. 2015",
    "lajnef": "Lajnef et al. 2015",
    "cluster": "O'Reilly et al. 2015",
}
REFERENCES = dict.fromkeys(PAPERS.values(), REFERENCES["Adamczyk et al. 2015"]) | REFERENCES
