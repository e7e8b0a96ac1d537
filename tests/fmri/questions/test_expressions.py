import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepbold.errors import UsageError
from sleepbold.fmri.questions.expressions import parse_contrast, quoted
from sleepbold.fmri.questions.labels import file_names, plain

NAMES = ["a", "b", "c", "CS+", "rare tone", "Töne", "音", "1", "a-b", "it's", "a:volume"]


@pytest.mark.parametrize(
    ("expression", "weights"),
    [
        ("0.5*(a + b) - c", {"a": 0.5, "b": 0.5, "c": -1}),
        ("(a + b)/2 − c", {"a": 0.5, "b": 0.5, "c": -1}),
        ("-(a - 2×(b - c))", {"a": -1, "b": 2, "c": -2}),
        ("a - b - c", {"a": 1, "b": -1, "c": -1}),
        ("a/2/2 + 1e1*b*(1 + 1)", {"a": 0.25, "b": 20}),
        ("0.1*a + 0.2*a - 0.3*a + b", {"b": 1}),
        ("'CS+' - “rare  tone”\n + `it's`", {"CS+": 1, "rare tone": -1, "it's": 1}),
        ("To\u0308ne - 音", {"Töne": 1, "音": -1}),
        ("1*'1' - 'a-b'", {"1": 1, "a-b": -1}),
        ("10*a:volume + 'a':'volume'", {"a:volume": 11}),
    ],
)
def test_an_expression_gives_its_weights(expression, weights):
    assert parse_contrast(expression, NAMES) == weights


@pytest.mark.parametrize(
    ("expression", "marked", "words"),
    [
        ("a - tönee", "tönee", "Did you mean Töne?"),
        ("a - 'rare tones'", "'rare tones'", "Did you mean 'rare tone'?"),
        ("c - rare tone", "rare tone", "write 'rare tone'"),
        ("CS+ - a", "CS+", "write 'CS+'"),
        ("c + a-b", "a-b", "needs quotes"),
        ("2a", "a", "sign is missing"),
        ("a * b", "*", "cannot be multiplied"),
        ("a / b", "/", "divide only"),
        ("a / (2 - 2)", "/", "divide only"),
        ("a - 1", "1", "write '1'"),
        ("2 + 3", "2 + 3", "can only multiply"),
        ("c - c", "c - c", "cancel"),
        ("0,5*a", ",", "decimal point"),
        ("2*(a + b", "(", "never closed"),
        ("a + b)", ")", "closes nothing"),
        ("a + 'b", "'", "quote is never closed"),
        ("a ** 2", "*", "belongs here"),
        ("a > b", ">", "cannot be read"),
        ("1e99*a", "1e99*a", "over a million"),
        ("(" * 30 + "a" + ")" * 30, "(", "deep"),
        ("__import__('os')", "__import__", "no known name"),
    ],
)
def test_a_fault_is_marked_and_explained(expression, marked, words):
    with pytest.raises(UsageError, match=re.escape(words)) as raised:
        parse_contrast(expression, NAMES)
    _, shown, marks = str(raised.value).split("\n")
    assert shown[marks.index("^") : len(marks)] == marked


NUMBERS = st.sampled_from(["2", "0.5", ".25", "3.", "1e1", "7"])
SPACE = st.sampled_from([" ", "  ", "\t"])


def combined(first, sign, second, space):
    """Each part is its text, and its value where each name stands for its number."""
    value = first[1] + second[1] if sign == "+" else first[1] - second[1]
    return f"{first[0]}{space}{sign}{space}({second[0]})", value


def scaled(part, number, form):
    factor = {"{n}*({p})": 1, "({p})*-{n}": -1, "({p})/{n}": 1 / Fraction(number) ** 2}[form]
    return form.format(n=number, p=part[0]), part[1] * Fraction(number) * factor


VALUES = {name: Fraction(17**place) for place, name in enumerate(NAMES)}
TREES = st.recursive(
    st.sampled_from([(quoted(name), value) for name, value in VALUES.items()]),
    lambda parts: (
        st.builds(combined, parts, st.sampled_from("+-"), parts, SPACE)
        | st.builds(
            scaled, parts, NUMBERS, st.sampled_from(["{n}*({p})", "({p})*-{n}", "({p})/{n}"])
        )
    ),
    max_leaves=6,
)


@settings(max_examples=150)
@given(TREES)
def test_the_weights_give_what_arithmetic_gives(tree):
    text, value = tree
    if value == 0:
        with pytest.raises(UsageError, match="cancel"):
            parse_contrast(text, NAMES)
    else:
        weights = parse_contrast(text, NAMES)
        found = sum(weight * VALUES[name] for name, weight in weights.items())
        assert found == pytest.approx(float(value), rel=1e-9)


@settings(max_examples=300)
@given(st.text("abc 01.e+-*/():'\"“音,", max_size=12) | st.text(max_size=8))
def test_any_text_gives_weights_or_a_usage_error(text):
    try:
        weights = parse_contrast(text, NAMES)
    except UsageError as error:
        assert "^" in str(error) or "empty" in str(error)
    else:
        assert weights and all(weights.values()) and weights.keys() <= set(NAMES)


def test_labels_get_readable_names():
    labels = ["rare tone", "CS+", "CS-", "k-complex", "Geräusch", "tone:volume", "a > b", "../x"]
    assert list(file_names(labels).values()) == [
        *("rareTone", "CSPlus", "CSMinus", "kComplex"),
        *("Gerausch", "toneByVolume", "aOverB", "x"),
    ]
    names = file_names(["rareTone", "rare tone", "Fast"], ["fast"])
    assert (names["rareTone"], names["Fast"][:5]) == ("rareTone", "FastX")


@settings(max_examples=150)
@given(st.sets((st.text("aA +-_音ä/", max_size=3) | st.text(max_size=50)).map(plain), max_size=8))
def test_file_names_are_safe_and_differ_in_any_letter_case(labels):
    names = file_names(sorted(labels), ["aa"])
    assert all(re.fullmatch(r"[A-Za-z0-9]{1,41}", name) for name in names.values())
    assert len({"aa", *map(str.lower, names.values())}) == len(labels) + 1
    assert names == file_names(sorted(labels, reverse=True), ["aa"])
