"""The general tree search on graph colouring: which vertex should be coloured next?"""

import itertools
import random

from branchtune.search import Actions, Node, Search, Tree

Colouring = dict[int, int]


def colouring_search(vertices: int, colours: int, seed: int) -> Search[Colouring]:
    draw = random.Random(seed)
    edges = [pair for pair in itertools.combinations(range(vertices), 2) if draw.random() < 0.3]
    neighbours = {v: {a + b - v for a, b in edges if v in (a, b)} for v in range(vertices)}

    def taken(node: Node[Colouring], vertex: int) -> set[int]:
        return {node.state[other] for other in neighbours[vertex] if other in node.state}

    def children(_: Tree[Colouring], node: Node[Colouring], actions: tuple[int]) -> list[Colouring]:
        (vertex,) = actions
        free = set(range(colours)) - taken(node, vertex)
        return [{**node.state, vertex: colour} for colour in sorted(free)]

    return Search(
        root={},
        actions={
            "vertex": Actions(
                candidates=lambda _, node: [v for v in neighbours if v not in node.state],
                scores={
                    "saturation": lambda _, node, vertex: len(taken(node, vertex)),
                    "degree": lambda _, node, vertex: len(neighbours[vertex] - node.state.keys()),
                },
            )
        },
        children=children,
        node_scores={"depth": lambda _, node: node.depth},
        # Depth first, a full colouring is the newest node from the moment that it is found.
        fathom=lambda tree, *_: len(tree.nodes[-1].state) == vertices,
    )


if __name__ == "__main__":
    for piece in colouring_search(24, 4, seed=1).pieces("vertex", ("saturation", "degree")):
        opening, closing = "(["[piece.includes_low], ")]"[piece.includes_high]
        print(f"mu in {opening}{piece.low}, {piece.high}{closing}: {len(piece.result)} nodes")
