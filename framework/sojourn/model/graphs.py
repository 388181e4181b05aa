"""A model as a networkx graph, and back.

Each transition gives an edge from each of its sources to each of its targets. The edges carry its keys but for
`from`, and its position under `transition`; that is how the edges of one transition find each other again.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from sojourn.base.errors import InputError, quote
from sojourn.model.document import items
from sojourn.model.reading import TRANSITION_KEYS

if TYPE_CHECKING:
    from sojourn.model.model import Model

_ANY = "*"  # the one node of a model that has only variables


def to_networkx(model: Model) -> Any:
    import networkx

    sections = model.to_dict()
    states = [str(state) for state in items(model._document.get("states"))]
    transitions = sections.pop("transitions", [])
    sections.pop("states", None)
    graph = networkx.MultiDiGraph()
    graph.graph.update(sections)
    graph.add_nodes_from(states or [_ANY])
    for index, transition in enumerate(transitions):
        keys = {key: value for key, value in transition.items() if key not in ("from", "to")}
        for source, target in _ends(transition, states or [_ANY]):
            graph.add_edge(source, target, **keys, transition=index, declared=_route(transition))
    graph.nodes[next(iter(graph))]["declared"] = states
    return graph


def _route(transition: dict[str, Any]) -> dict[str, Any]:
    return {key: transition[key] for key in ("from", "to") if key in transition}


def _name(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _ends(transition: dict[str, Any], states: list[str]) -> list[tuple[str, str]]:
    to = transition.get("to")
    targets = (
        [branch.get("state") for branch in to] if isinstance(to, list) else list(to) if isinstance(to, dict) else [to]
    )
    sources = [_name(source) for source in items(transition.get("from"))] or states
    return list(dict.fromkeys((s, s if target is None else _name(target)) for s in sources for target in targets))


def from_networkx(graph: Any) -> dict[str, Any]:
    """The sections of the model."""
    import networkx

    from sojourn.model import expansion, reading

    if not isinstance(graph, networkx.DiGraph):
        raise InputError("a model needs a directed graph.", "Use networkx.DiGraph or networkx.MultiDiGraph.")
    groups: dict[Any, list[tuple[str, str, dict[str, Any]]]] = defaultdict(list)
    for position, (source, target, data) in enumerate(graph.edges(data=True)):
        key = (0, data["transition"]) if "declared" in data and "transition" in data else (1, position)
        groups[key].append((_name(source), _name(target), data))
    marked = next((data["declared"] for _, data in graph.nodes(data=True) if "declared" in data), None)
    nodes = [_name(node) for node in graph]
    transitions = [_transition(groups[key], nodes) for key in sorted(groups)]
    added = set() if marked is None else _kernel_states(graph, nodes, marked)
    sections = {key: value for key, value in graph.graph.items() if key in (*reading.SECTIONS, *expansion.SECTIONS)}
    return {
        **sections,
        "states": [node for node in nodes if node not in added] or None,
        "transitions": transitions or None,
    }


def _kernel_states(graph: Any, nodes: list[str], declared: list[str]) -> set[str]:
    """The nodes that were never declared: edges may lead to states that a kernel adds."""
    from sojourn.model import expansion

    has_kernels = any(key in graph.graph for key in expansion.SECTIONS)
    return {node for node in nodes if node not in declared and (node == _ANY or (has_kernels and "." in node))}


def _transition(edges: list[tuple[str, str, dict[str, Any]]], nodes: list[str]) -> dict[str, Any]:
    source, target, data = edges[0]
    keys = [{key: value for key, value in edge[2].items() if key in TRANSITION_KEYS} for edge in edges]
    route = data.get("declared", {"from": source, "to": target})
    ends = {edge[:2] for edge in edges}
    complete = ends == set(_ends(route, sorted({edge[0] for edge in edges}) or nodes))
    if len(edges) == 1 and not complete and not isinstance(route.get("to"), list | dict):
        route, complete = {"from": source, "to": target}, True
    if not complete or any(repr(other) != repr(keys[0]) for other in keys[1:]):
        raise InputError(
            f"the edges of the transition from {quote(source)} to {quote(target)} no longer agree.",
            "Change all edges with the same 'transition' alike, or remove them all and add new ones.",
        )
    return {**route, **keys[0]}
