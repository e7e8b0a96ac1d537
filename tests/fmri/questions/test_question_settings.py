import re

import pytest

from sleepbold.bidsapp.commands.settings_file import as_toml, load_config
from sleepbold.errors import UsageError
from sleepbold.fmri.settings import GLMSettings

TYPED = """
[glm]
by_stage = ["n3", "N2"]
[glm.events."Töne <b>+"]
folder = "own"
where = { Value = 1 }
modulators = "level (dB)"
[glm.events.kc]
source = "K_complexes"
title = "K-complexes"
[glm.contrasts]
"less / more" = "('Töne <b>+' + kc)/2 - spindlesN2"
"""


def loaded(folder, text):
    (path := folder / "settings.toml").write_text(text, encoding="utf-8")
    return load_config(path)


def test_typed_questions_get_names_and_titles_and_are_saved_whole(tmp_path):
    config = loaded(tmp_path, TYPED)
    assert config.glm.events["Töne <b>+"].folder == tmp_path / "own"
    assert {q.name: q.title for q in config.glm.catalogue().questions} == {
        "spindlesN2": "Spindles in N2",
        "spindlesN3": "Spindles in N3",
        "spindlesN3VsN2": "Spindles in N3 minus N2",
        "ToneUnderBOverPlus": "Töne <b>+",
        "ToneUnderBOverPlusByLevelDB": "Töne <b>+, per unit of level (dB)",
        "kc": "K-complexes",
        "lessMore": "less / more (0.5 × 'Töne <b>+' + 0.5 × kc − spindlesN2)",
    }
    assert loaded(tmp_path, as_toml(config)) == config


def test_a_definition_changes_with_the_question_and_not_with_its_spelling():
    def definition(expression, **tone):
        settings = GLMSettings(events={"tone": tone}, contrasts={"x": expression})
        return settings.catalogue().described["x"]["Definition"]

    assert definition("tone - fast") == definition("-(fast - tone)", title="Tones")
    assert definition("tone - fast") != definition("fast - tone")
    assert definition("tone - fast") != definition("tone - fast", stages="N2")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[glm.contrasts]\nx = "fast - sloow"', 'glm.contrasts."x": at character 8'),
        ('[glm.contrasts]\nx = "amplitude"', "no known name"),
        ('[glm.contrasts]\nfast = "slow"', "'fast' already names a map"),
        ("[glm.contrasts]\nx = 1", "expression in quotes"),
        ('[glm]\ncontrasts = ["fast - slow"]', "must be a table of names"),
        ('[glm.events.a]\nstage = "N2"', "Did you mean stages?"),
        ('[glm.events.a]\nstages = "N5"', "stages cannot be 'N5'"),
        ('[glm.events.a]\nsource = "my/tables"', "your own tables go in folder"),
        ('[glm.events.a]\nsource = "spindles"\nduration = 1', "their own durations"),
        ("[glm.events.a]\nat = { volume = 60 }", "add that to modulators"),
        ('[glm.events]\na = "tone"', "must be a table"),
        ('[glm.events."a b"]\n[glm.events."a  b"]', "repeats another"),
        ('[glm]\namplitude = true\nmodulators = ["amplitude"]', "Keep one"),
    ],
)
def test_a_mistake_names_the_file_the_setting_and_the_remedy(tmp_path, text, words):
    with pytest.raises(UsageError, match=f"(?s)settings.toml.*{re.escape(words)}"):
        loaded(tmp_path, text)
