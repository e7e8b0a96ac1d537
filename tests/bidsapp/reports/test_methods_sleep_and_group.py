"""The sentences say what ran, and nothing else."""

from dataclasses import replace

import numpy as np

from sleepbold.bidsapp.reports.methods_group import group_sentences
from sleepbold.bidsapp.reports.methods_sleep import sleep_facts, sleep_sentences
from sleepbold.spindles.detect import channel_rule
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.stats.settings import GroupSettings
from sleepbold.workflows.records import Analysis, GroupTest
from tests.support import as_raw

MEAN = GroupTest("contrast-spindles", "", "", (), (), ((1.0,),), "", (), ())


def sleep_text(facts, **settings):
    facts = {"Staging": ["yasa"], "Channels": ["Cz"], "Model": [True]} | facts
    return " ".join(sleep_sentences(Analysis(**settings).model_dump(mode="json"), facts))


def test_the_half_sized_waves_and_the_rule_over_channels_are_named():
    rule = channel_rule(as_raw(np.zeros((4, 9)), 100, ["Fz", "Cz", "Pz", "C3"]), SpindleSettings())
    stages = {"Staging": "automatic", "Method": "yasa", "HeadMovement": True}
    facts = sleep_facts({"stages": stages, "spindles": {"ChannelRule": str(rule)}})
    settings = {"glm": {"conditions": ["coupled"]}, "slow_waves": {"criterion": "absolute"}}
    text = sleep_text({key: [fact] for key, fact in facts.items()}, **settings)
    expected = (
        "delta waves from −40 and 70 µV",
        "both kinds were modelled",
        "in 2 channels at 0.85 times the threshold, or in one at 1.5 times",
        "movement in the EEG and the BOLD",
    )
    assert [words for words in expected if words not in text] == []


def test_what_did_not_run_is_not_claimed():
    text = sleep_text({}, spindles={"marks": "events"})
    assert [w for w in ("modelled", "signs of waking", "detector", "merged") if w in text] == []
    text = " ".join(group_sentences(GroupSettings(), [MEAN]))
    assert [words for words in ("weighted", "Hotelling", "Welch") if words in text] == []


def test_the_weighting_is_given_for_the_tests_that_had_it():
    tests = [
        MEAN,
        replace(MEAN, name="x_groups-bVsA", variances=((1.0,),)),
        replace(MEAN, design=None),
    ]
    text = " ".join(group_sentences(GroupSettings(), tests))
    assert [words for words in ("In 1 of the 2 t", "Hotelling", "Welch") if words not in text] == []
