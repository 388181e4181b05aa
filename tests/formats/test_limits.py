"""Past a limit comes a quick, clear refusal. The files are read in a process with capped memory and time."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sojourn as sj
from sojourn.base import limits

pytest.importorskip("resource", reason="caps need a Unix system")

SECONDS, BYTES = 10, 1_500_000_000  # of processor time for each file, and of address space

CAPPED = f"""
import contextlib, io, json, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, ({BYTES}, {BYTES}))
from sojourn.cli.main import run
for path in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + {SECONDS}, resource.RLIM_INFINITY))
    began = time.process_time()
    with contextlib.redirect_stderr(io.StringIO()) as message, contextlib.redirect_stdout(io.StringIO()):
        status = run(["check", path])
    print(json.dumps([status, message.getvalue(), time.process_time() - began]), flush=True)
"""


def lines(form, count, start=1):
    return "".join(form.format(i=i, before=i - 1) + "\n" for i in range(start, count))


def filled(head, piece, tail=""):
    """A file just within the limit on size."""
    return head + piece * ((limits.FILE_BYTES - len(head) - len(tail)) // len(piece.encode())) + tail


def parameter(text):
    return f"states: [a]\nparameters:\n  p0: {text}\n"


def nested(form, depth):
    text = "1"
    for _ in range(depth):
        text = form.format(text)
    return text


DOUBLING = "variables: {n: {max: 1}}\ndefinitions:\n  d0: n\n"
HOSTILE = {
    "too large": (lambda: "#" * (limits.FILE_BYTES + 1), "larger than the limit"),
    "full of numbers": (lambda: filled("states: [", "1,", "]"), "300,000 values"),
    "full of lines": (lambda: filled("states:\n", "- a\n"), "300,000 values"),
    "full of keys": (lambda: filled("", "a: 1\n"), "300,000 values"),
    "full of transitions": (lambda: filled("transitions:\n", "- {to: a, rate: 1}\n"), "300,000 values"),
    "full of questions": (lambda: filled("", "? a\n"), "300,000 values"),
    "full of documents": (lambda: filled("", "---\n"), "300,000 values"),
    "full of brackets": (lambda: filled("states: ", "["), "300,000 values"),
    "full of empty lists": (lambda: filled("states: [", "[" * 30 + "]" * 30 + ",", "]"), "300,000 values"),
    "full of parameters": (lambda: "parameters:\n" + lines(" p{i}: 1", 170_000), "300,000 values"),
    "deep brackets": (lambda: "states: " + "[" * 200_000, "nested more than 40"),
    "full of dashes": (lambda: filled("", "- "), "300,000 values"),
    "full of parentheses": (lambda: filled("states: [a]\nup: [", "(", "]"), "200,000 characters"),
    "full of quotes": (lambda: filled("states: [a]\nup: [a ", " '", "]"), "200,000 characters"),
    "full of digits": (lambda: filled("states: [a]\nup: [", "1", "]"), "200,000 characters"),
    "full of blanks": (lambda: filled("", " "), "empty"),
    "full of accents": (lambda: filled("states: [a]\nup: a", "\u0301\u0316"), "accents"),
    "one long expression": (lambda: filled("states: [a]\nup: 1", "+1"), "200,000 characters"),
    "deep blocks": (lambda: "".join(" " * i + "a:\n" for i in range(1500)), "nested more than 40"),
    "aliases that double": (lambda: "a0: &a0 [x]\n" + lines("a{i}: &a{i} [*a{before}, *a{before}]", 35), "aliases"),
    "merges that double": (
        lambda: "a0: &a0 {x: 1}\n" + lines("a{i}: &a{i} {{<<: [*a{before}, *a{before}]}}", 35),
        "alia",
    ),
    "aliases of long text": (lambda: f"name: &a {'1+' * 50_000}1\nup: [{'*a, ' * 50_000}]", "aliases"),
    "aliases that deepen": (lambda: "a0: &a0 [x]\n" + lines("a{i}: &a{i} [*a{before}]", 500), "nested more than 40"),
    "an alias of itself": (lambda: "states: &a [*a]", "no anchor"),
    "9^9^9": (lambda: parameter("9^9^9^9"), "infinite"),
    "a long number": (lambda: parameter("9" * 190_000), "too large"),
    "long digits and a fault": (lambda: parameter("0" * 190_000 + " $"), "cannot read"),
    "deep parentheses": (lambda: parameter("(" * 90_000 + "1" + ")" * 90_000), "nested more than 150"),
    "many signs": (lambda: parameter("-" * 190_000 + "1"), "nested more than 150"),
    "many powers": (lambda: parameter("1^" * 90_000 + "1"), "nested more than 150"),
    "many factors": (lambda: parameter("1*" * 90_000 + "1"), "nested more than 150"),
    "chains that double": (lambda: parameter(nested("0 < ({}) < 2", 60)), "too many terms"),
    "phases": (lambda: parameter("erlang(1000000000, rate=1)"), "limit of 100000"),
    "phases that multiply": (lambda: parameter("max(erlang(900, rate=1), erlang(900, rate=2))"), "limit is 1000"),
    "phases that double": (
        lambda: parameter("coxian([1, 2], [0.5])") + lines("  p{i}: p{before} + p{before}", 60),
        "limit",
    ),
    "many large matrices": (
        lambda: parameter("erlang(900, rate=1)") + lines("  p{i}: p0 + exponential(rate={i}.5)", 2000),
        "8,000,000 on their size",
    ),
    "a list of large matrices": (
        lambda: parameter("erlang(450, rate=1)") + f"transitions:\n- after: mixture([1], [{'p0 + p0, ' * 2000}])",
        "8,000,000 on their size",
    ),
    "truncations within truncations": (
        lambda: parameter("uniform(0, 99)") + lines("  p{i}: truncated(shifted(p{before}, 1), low={i}.5)", 39),
        "8,000,000 on their size",
    ),
    "lists that double": (lambda: parameter("[1]") + lines("  p{i}: [p{before}, p{before}]", 60), "300,000 parts"),
    "a large list many times": (
        lambda: parameter("[1]") + lines("  p{i}: [p{before}, p{before}]", 16) + lines("  q{i}: p15", 5000),
        "300,000 parts",
    ),
    "mixtures that double": (
        lambda: parameter("uniform(0, 1)") + lines("  p{i}: mixture([0.5, 0.5], [p{before}, p{before}])", 60),
        "8,000,000 on their size",
    ),
    "definitions that double": (lambda: DOUBLING + lines("  d{i}: d{before} + d{before}", 60), "too many terms"),
    "definitions that deepen": (lambda: DOUBLING + lines("  d{i}: -d{before}", 5000), "nested more than 150"),
    "a large definition many times": (
        lambda: (
            DOUBLING
            + lines("  d{i}: d{before} + d{before}", 17)
            + "measures:\n"
            + lines("  m{i}: mean(d16 + {i})", 3000)
        ),
        "3,000,000 terms",
    ),
    "a huge bound": (lambda: "variables: {n: {max: 1e300}}", "2\\^53"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    paths = [folder / f"{position}.yaml" for position in range(len(HOSTILE))]
    for path, (content, _) in zip(paths, HOSTILE.values(), strict=True):
        path.write_text(content(), "utf-8")
    found = []
    while len(found) < len(paths):  # a file that ends the process must not hide those after it
        done = subprocess.run([sys.executable, "-c", CAPPED, *paths[len(found) :]], capture_output=True, text=True)
        found += map(json.loads, done.stdout.splitlines())
        if done.returncode:
            found.append([done.returncode, done.stderr[-1000:], SECONDS])
    return dict(zip(HOSTILE, found, strict=True))


@pytest.mark.parametrize("name", HOSTILE)
def test_a_hostile_file_is_refused(name, outcomes):
    status, message, _ = outcomes[name]
    assert status == 2, message
    assert re.search(HOSTILE[name][1], message), message
    assert len(message) < 600 and message.count("\n") == 2


def test_real_sizes_are_well_inside():
    terms = " + ".join(f"{i}*p" for i in range(2000))
    parameters = {"p": 2, "total": terms, "law": "erlang(10000, mean=1)", "data": list(range(20_000))}
    assert sj.Model(states=["a"], parameters=parameters).parameters["total"] == 3_998_000


def test_the_manual_states_the_limits():
    page = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text("utf-8")
    stated = {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}
    stated["VARIABLE_MAGNITUDE"] = f"2^{limits.VARIABLE_MAGNITUDE.bit_length() - 1}"
    assert [name for name, figure in stated.items() if not re.search(rf"[\s±]{re.escape(figure)}[ .]", page)] == []
