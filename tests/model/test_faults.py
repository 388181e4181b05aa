"""Bad input gets one message with file, line, cause and fix: exit status 2, and the same exception in Python."""

import warnings

import pytest

import sojourn as sj

GOOD = """\
format: 1
parameters:
  wear: 0.01
states: [sound, worn, broken]
variables:
  n: {min: 0, max: 2}
initial: sound
up: not broken
clocks:
  life: weibull(shape=2, scale=10)
transitions:
  - {from: sound, to: worn, rate: wear}
  - {from: worn, to: broken, clock: life, event: failure}
  - {from: broken, to: sound, after: 5}
measures:
  failures: frequency(failure)
"""
LOOP = "immediate: true}\n  - {from: sound, to: broken, immediate: true"

# What to replace and with what, then the line and the words that the message must have.
FAULTS = {
    "unknown section": ("transitions:", "transitons:", 11, "unknown key 'transitons'", "'transitions'?"),
    "unknown key": ("rate: wear", "rte: wear", 12, "unknown key 'rte'", "'rate'?"),
    "key in capitals": ("states:", "States:", 4, "unknown key 'States'", "lower case"),
    "unknown target": ("to: worn", "to: wron", 12, "unknown state 'wron'", "'worn'?"),
    "unknown source": ("from: worn", "from: Worn", 13, "unknown state 'Worn'", "'worn'?"),
    "unknown branch": ("to: worn", "to: {wron: 0.5, sound: rest}", 12, "unknown state 'wron'", "'worn'?"),
    "unknown start": ("initial: sound", "initial: suond", 7, "unknown state 'suond'", "'sound'?"),
    "unknown in up": ("not broken", "not borken", 8, "'borken'", "'broken'?"),
    "unknown clock": ("clock: life", "clock: lif", 13, "unknown clock 'lif'", "'life'?"),
    "unknown reset": ("after: 5", "after: 5, reset: lif", 14, "unknown clock 'lif'", "'life'?"),
    "unknown event": ("frequency(failure)", "frequency(failur)", 16, "unknown event 'failur'", "'failure'?"),
    "unknown parameter": ("rate: wear", "rate: 2*waer", 12, "'waer'", "'wear'?"),
    "unknown variable": ("after: 5", "after: 5, set: {nn: 0}", 14, "unknown variable 'nn'", "'n'?"),
    "unknown family": ("weibull(", "weibul(", 10, "unknown function 'weibul'", "'weibull'?"),
    "unknown memory": ("weibull(shape=2, scale=10)", "{distribution: 3, memory: resum}", 10, "'resume'?"),
    "negative rate": ("rate: wear", "rate: -1", 12, "transition from 'sound'", "negative"),
    "negative parameter": ("wear: 0.01", "wear: -0.01", 12, "'wear' is negative (-0.01)"),
    "negative in a state": ("rate: wear", "rate: n - 1", 12, "negative", "n=0"),
    "negative time": ("after: 5", "after: -5", 14, "transition from 'broken'", "negative"),
    "negative support": ("after: 5", "after: normal(mean=5, sd=1)", 14, "negative", "truncated"),
    "negative scale": ("scale=10", "scale=-10", 10, "clock 'life'", "scale must be positive"),
    "sum below 1": ("to: worn", "to: {worn: 0.5, broken: 0.4}", 12, "from 'sound'", "sum to 0.9, not 1", "'rest'"),
    "sum by parameter": ("to: worn", "to: {worn: wear, broken: 0.4}", 12, "sum to 0.41, not 1"),
    "rest below 0": ("to: worn", "to: {worn: 0.7, broken: 0.4, sound: rest}", 12, "sum to 1.1"),
    "negative share": ("to: worn", "to: {worn: -0.5, broken: 1.5}", 12, "negative"),
    "two rests": ("to: worn", "to: {worn: rest, broken: rest}", 12, "more than one"),
    "start sums wrong": ("initial: sound", "initial: {sound: 0.5, worn: 0.4}", 7, "sum to 0.9"),
    "out of bounds": ("after: 5", "after: 5, set: {n: n + 1}", 14, "transition from 'broken'", "broken, n=2"),
    "not whole": ("after: 5", "after: 5, set: {n: 0.5}", 14, "whole"),
    "start out of bounds": ("max: 2", "max: 2, initial: 3", 6, "variable 'n'", "outside 0..2"),
    "endless loop": ("after: 5", LOOP, (14, 15), "immediate"),
    "key twice": ("  wear: 0.01", "  wear: 0.01\n  wear: 0.02", 4, "'wear' is given twice, first on line 3"),
    "key twice in a line": ("rate: wear", "rate: wear, rate: 1", 12, "'rate' is given twice"),
    "state twice": ("[sound, worn,", "[sound, worn, sound,", 4, "already the name of a state"),
    "infinite mean": ("after: 5", "after: pareto(shape=0.8, scale=1)", 14, "infinite mean"),
    "unnamed arguments": ("shape=2, scale=10", "1.5, 80", 10, "must be named", "shape=", "scale="),
    "no trigger": (", rate: wear", "", 12, "no trigger"),
    "two triggers": ("rate: wear", "rate: wear, after: 1", 12, "rate, after"),
    "empty rate": ("rate: wear", "rate: ", 12, "'rate' is empty"),
    "empty target": ("to: worn", "to: ", 12, "'to' is empty"),
    "empty sources": ("from: sound", "from: []", 12, "'from' is empty"),
    "empty share": ("to: worn", "to: {worn: , sound: rest}", 12, "'probability' is empty"),
    "empty parameter": ("wear: 0.01", "wear:", 3, "parameter 'wear'", "empty"),
    "empty up": ("up: not broken", "up:", 8, "empty"),
    "targets in a list": ("to: worn", "to: [worn, broken]", 12, "probability"),
    "no list": ("[sound, worn, broken]", "sound, worn, broken", 4, "states: [sound, worn, broken]"),
    "state and parameter": ("  wear: 0.01", "  wear: 0.01\n  worn: 1", 5, "already the name of a parameter"),
    "variable and state": ("  n: {", "  worn: {", 6, "already the name of a state"),
    "measure and parameter": ("failures:", "wear:", 16, "same name"),
    "state in a measure": ("frequency(failure)", "2*worn", 16, "probability(worn)"),
    "later measure": ("frequency(failure)", "x\n  x: 1", 16, "earlier measures"),
    "state in a bound": ("max: 2", "max: worn", 6, "Only numbers and parameters"),
    "clock twice at once": ("after: 5}", "after: 5}\n  - {from: worn, clock: life}", (13, 15), "'life'", "worn"),
    "undefined guard": ("rate: wear", "rate: wear, when: log(n - 1) > 0", 12, "undefined"),
    "circle": ("up: not broken", "up: not a\ndefinitions: {a: not up}", (8, 9), "circle"),
    "later format": ("format: 1", "format: 2", 1, "reads format 1"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault(fault, cli, tmp_path):
    old, new, lines, *words = FAULTS[fault]
    assert GOOD.count(old) == 1
    path = tmp_path / "unit.yaml"
    path.write_text(GOOD.replace(old, new))
    with pytest.raises(sj.InputError) as caught:
        sj.solve(path)
    error = caught.value
    assert error.place.line in (lines if isinstance(lines, tuple) else (lines,))
    assert str(error).startswith(f"{path}:{error.place.line}: ")
    assert error.cause and error.fix
    assert [word for word in words if word not in str(error)] == []
    run = cli("solve", path, "--json")
    assert (run.status, run.out, run.err) == (2, "", f"{error}\n")
    if fault != "infinite mean":  # over a finite time that model is sound
        assert cli("check", path).status == 2


@pytest.fixture
def good(tmp_path):
    (tmp_path / "unit.yaml").write_text(GOOD)
    return tmp_path / "unit.yaml"


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("waer", "1", "unknown parameter 'waer'.\nDid you mean 'wear'?"),
        ("wear", "-1", "negative"),
        ("wear", "0,5", "with a point"),
        ("wear", "fast", "unknown parameter 'fast'"),
        ("wear", "nan", "not a finite number"),
        ("life", "weibull(1, 2)", "must be named"),
    ],
)
def test_a_bad_setting(cli, good, name, value, words):
    with pytest.raises(sj.InputError) as caught:
        sj.solve(sj.load(good).with_parameters({name: value}))
    run = cli("solve", good, "--set", f"{name}={value}")
    assert words in run.err
    assert (run.status, run.out, run.err) == (2, "", f"{caught.value}\n")


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ("worn, broken]", "worn, broken, lost]", "'lost'"),
        ("after: 5}", "after: 5}\n  - {from: worn, when: n > 0, rate: 1, event: miracle}", "'miracle'"),
        ("initial: sound\n", "", "starts in 'sound'"),
        ("clocks:", "clocks:\n  idle: 3", "used by no transition"),
    ],
)
def test_what_is_only_odd_is_a_warning(cli, good, old, new, word):
    """The cycle takes 100 + 10 Γ(3/2) + 5 on average."""
    good.write_text(GOOD.replace(old, new))
    run = cli("solve", good, "--json")
    assert run.json["measures"]["unavailability"] == pytest.approx(5 / 113.86226925452758)
    assert run.err.startswith("Warning: ") and word in run.err
    with pytest.warns(sj.SojournWarning, match=word):
        sj.solve(good)


def test_a_sound_model_gives_no_warning(good):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert sj.solve(good).warnings == ()
