"""Models as networkx graphs. Expected values are those of small chains, worked by hand."""

from pathlib import Path

import networkx as nx
import pytest

import sojourn as sj

TESTS = Path(__file__).parents[1]
FILES = sorted([*TESTS.glob("models/*.yaml"), *TESTS.glob("model/kernel_models/*.yaml")])
T = sj.Transition


def states(graph, **sections):
    return dict(sj.solve(sj.Model.from_networkx(graph, **sections)).states)


@pytest.mark.parametrize("model", [*FILES, *sj.catalog().entries], ids=lambda name: Path(name).stem)
def test_there_and_back(model):
    for form in (sj.load(model), sj.expand(model)):
        assert sj.Model.from_networkx(form.to_networkx()) == form


def test_edges_carry_the_keys(models):
    graph = sj.load(models / "inspected-unit.yaml").to_networkx()
    assert graph["sound"]["worn"][0]["rate"] == "wear"
    assert graph["checking_worn"]["worn"][0]["probability"] == "rest"
    assert graph["checking_worn"]["overhaul"][0]["branch"] == {"event": "detected"}
    assert nx.is_strongly_connected(graph)


@pytest.mark.parametrize("nodes", [("a", "b", "c"), (0, 1, 2), (7, -1, 10**20), ((0, 0), (0, 1), (1, ("x", 2)))])
@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph])
def test_a_graph_built_by_hand(nodes, kind):
    graph = kind(name="cycle", colour="red")
    for i in range(3):
        graph.add_edge(nodes[i], nodes[(i + 1) % 3], rate=2**i, weight=9, label="ignored")
    for up in (list(nodes[:2]), set(nodes[:2])):
        model = sj.Model.from_networkx(graph, initial=nodes[1], up=up)
        found = sj.solve(model).measures
        assert (found["availability"], found["mttf"], model.name) == (pytest.approx(6 / 7), pytest.approx(0.5), "cycle")
    assert sj.Model.from_networkx(model.to_networkx()) == model
    assert sj.solve(sj.Model.from_networkx(graph, initial={nodes[0]: 1}, failed=nodes[2])).measures[
        "mttf"
    ] == pytest.approx(1.5)


def test_edges_with_probabilities_are_branches():
    graph, share = nx.DiGraph(initial="a"), sj.Parameter("share", 0.25)
    graph.add_edge("a", "b", after=sj.uniform(0, 2), probability=share, event="lucky")
    graph.add_edge("a", "c", after=sj.uniform(0, 2), probability=1 - share)
    graph.add_edges_from([("b", "a"), ("c", "a")], rate=1)
    assert states(graph) == pytest.approx({"a": 0.5, "b": 0.125, "c": 0.375})
    del graph["a"]["c"]["probability"]
    with pytest.raises(sj.InputError, match=r"sum to 0\.25"):
        states(graph)


@pytest.fixture
def graph():
    moves = [T("a", {"b": 0.5, "c": "rest"}, rate=2), T(["b", "c"], "a", rate=1)]
    return sj.Model(states=["a", "b", "c"], initial="a", transitions=moves).to_networkx()


def test_a_changed_rate(graph):
    graph["b"]["a"][0]["rate"] = 2
    assert states(graph) == pytest.approx({"a": 0.4, "b": 0.2, "c": 0.4})


def test_a_changed_probability(graph):
    graph["a"]["b"][0]["probability"] = 0.25
    assert states(graph) == pytest.approx({"a": 1 / 3, "b": 1 / 6, "c": 1 / 2})


def test_a_removed_edge(graph):
    graph.remove_edge("c", "a")
    assert states(graph)["c"] == pytest.approx(1)


def test_a_removed_node(graph):
    graph.remove_node("b")
    assert states(graph) == pytest.approx({"a": 1 / 3, "c": 2 / 3})


def test_a_new_node(graph):
    graph.remove_edge("c", "a")
    graph.add_edges_from([("c", "d"), ("d", "a")], rate=1)
    assert states(graph) == pytest.approx(dict.fromkeys("abcd", 0.25))


def test_renamed_nodes(graph):
    assert states(nx.relabel_nodes(graph, {"b": 1, "c": 2})) == pytest.approx({"a": 1 / 3, "1": 1 / 3, "2": 1 / 3})


def test_an_edit_of_one_edge_touches_no_other():
    model = sj.Model(states=["a", "b"], variables={"n": {"max": 1}}, transitions=[T(rate=1, set={"n": 0})])
    graph = model.to_networkx()
    graph["a"]["a"][0]["set"]["n"] = 1
    assert sj.Model.from_networkx(graph).to_dict()["transitions"] == [
        {"from": ["a"], "rate": 1, "set": {"n": 1}},
        {"from": ["b"], "rate": 1, "set": {"n": 0}},
    ]


def test_a_model_of_variables_is_one_node(models):
    graph = sj.load(models / "workshop-queue.yaml").to_networkx()
    graph.add_edge("*", "*", rate=3, event="call")
    model = sj.Model.from_networkx(graph, measures={"calls": "frequency(call)"})
    assert (model.states, sj.solve(model).measures["calls"]) == ((), pytest.approx(3))


def test_edges_that_share_a_clock_are_not_parted_silently():
    graph = sj.Model(states=["a", "b", "c"], transitions=[T(["a", "b"], "c", after=5)]).to_networkx()
    graph["a"]["c"][0]["event"] = "early"
    with pytest.raises(sj.InputError, match="share one clock"):
        sj.Model.from_networkx(graph)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(0, 1)]), "directed"),
        (nx.DiGraph(), "no states"),
        (nx.DiGraph([(0, 1, {"weight": 2})]), "edge from '0' to '1': it has no trigger"),
        (nx.DiGraph([(0, 1, {"rate": 2, "events": "x"})]), "Did you mean 'event'"),
        (nx.DiGraph([(1, "1", {"rate": 2})]), "already the name"),
    ],
)
def test_faults(graph, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Model.from_networkx(graph)
