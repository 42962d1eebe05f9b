"""Which keyframes become places, and which places and nodes make room."""

from mcs_relpose_ros.mapping.atlas import Atlas
from mcs_relpose_ros.mapping.finder import REACH
from mcs_relpose_ros.mapping.graph import ORIGIN
from mcs_relpose_ros.mapping.journal import Journal
from mcs_relpose_ros.mapping.sight import Sight

COVERED = 0.8  # how far apart a keyframe may be from a place that makes it needless
MIN_FEATURES = 20
SHORT_MEMORY = 64  # places that are kept without `mapping`
SPARE_NODES = 100  # without a place; with `mapping`, besides one for every two places


class Keeper:
    def __init__(self, atlas: Atlas, mapping: bool, memory: float, journal: Journal | None) -> None:
        self._atlas, self._graph, self._mapping, self._memory = atlas, atlas.graph, mapping, memory
        self._journal = journal
        self.trail: dict[int, int] = {}
        """The places that the rig has made and not left since, with their keyframes' numbers."""
        self.thinned = False

    def offer(self, sight: Sight, node: int, number: int, found: list[int]) -> None:
        """Make a keyframe a place, unless one on its trail or one that was `found` already shows what it sees."""
        atlas, ids = self._atlas, [*self.trail, *found]
        apart = dict(zip(ids, atlas.apart(self._graph.rows(ids), self._graph.node(node)["pose"]).tolist(), strict=True))
        self.trail = {id: made for id, made in self.trail.items() if apart[id] < REACH + 1}
        if any(far < COVERED and (atlas.places[id].ranged or not sight.ranged) for id, far in apart.items()):
            return
        if len((place := sight.place()).features) >= MIN_FEATURES:
            atlas.add_place(node, place)
            self.trail[node] = number

    def trim(self) -> set[int]:
        """Drop places that there is no room for, and fold old nodes without one into others. Returns their ids."""
        atlas, graph, gone = self._atlas, self._graph, set[int]()
        own = graph.nodes["id"] > (ORIGIN if self._mapping else atlas.stored)
        if not self._mapping:
            gone.update(graph.nodes["id"][own & (graph.nodes["depth"] > 0)][:-SHORT_MEMORY].tolist())
            for id in gone:
                atlas.remove_place(id)
        while self._mapping and atlas.size > self._memory and len(atlas.places) > 1:
            gone.add(id := atlas.most_redundant())
            atlas.remove_place(id)
            self.thinned = True
        bare = graph.nodes["id"][own & (graph.nodes["depth"] == 0)]
        for id in bare[: -SPARE_NODES - self._mapping * len(atlas.places) // 2].tolist():
            host, offset = graph.contract(id)
            gone.add(id)
            if self._journal:
                self._journal.forward(id, host, offset)
        for id in gone:
            self.trail.pop(id, None)
        return gone
