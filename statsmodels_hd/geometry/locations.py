"""Where the rows lie: distinct sites in a plane, in space or on the Earth, with their distances and compact groups.

The sites are put in an order that depends on their distances alone. So nothing that is built on it depends on the order
of the rows, on the units, or on where the date line runs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..shared.types import FloatArray, IntArray

EARTH_RADIUS = 6371.0088
# Places that agree to so many digits of the whole extent are one site.
_DIGITS = 9
# Quantiles of the distances are taken among so many sites.
_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class Locations:
    """`points` has a row for each site, in a seeded random order, and `codes` the site of each row of the data."""

    points: FloatArray
    codes: IntArray
    # Then the points are in kilometres from the Earth's centre, and distances run along great circles.
    on_earth: bool = False

    @classmethod
    def of(cls, places: FloatArray, on_earth: bool = False) -> "Locations":
        extent = EARTH_RADIUS if on_earth else float(np.ptp(places, axis=0).max()) or 1.0
        keys = pd.DataFrame(np.round((places - places.min(axis=0)) / extent, _DIGITS))
        codes = keys.groupby(list(keys.columns)).ngroup().to_numpy()
        points = np.empty((codes.max() + 1, places.shape[1]))
        points[codes] = places
        from_centre = np.linalg.norm(points - points.mean(axis=0), axis=1)
        outwards = np.argsort(np.round(from_centre / extent, _DIGITS), kind="stable")
        order = outwards[np.random.default_rng(0).permutation(len(points))]
        return cls(points[order], np.argsort(order)[codes], on_earth)

    @classmethod
    def of_degrees(cls, latitudes: FloatArray, longitudes: FloatArray) -> "Locations":
        north, east = np.radians(latitudes), np.radians(longitudes)
        directions = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        return cls.of(EARTH_RADIUS * directions, on_earth=True)

    def on_rows(self, rows: IntArray) -> "Locations":
        return Locations.of(self.points[self.codes[rows]], self.on_earth)

    def distance(self, chord: FloatArray) -> FloatArray:
        """That between points which lie so far apart in a straight line."""
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0)) if self.on_earth else chord

    def chord(self, distance: float) -> float:
        return 2 * EARTH_RADIUS * np.sin(min(distance / (2 * EARTH_RADIUS), np.pi / 2)) if self.on_earth else distance

    @cached_property
    def _distances(self) -> FloatArray:
        return self.distance(pdist(self.points[:_SAMPLE]))

    def quantile(self, share: float) -> float:
        """The distance within which this share of the pairs of sites lie."""
        return float(np.quantile(self._distances, share))

    def share_within(self, distance: float) -> float:
        return float(np.mean(self._distances <= distance * (1 + 1e-9)))

    def cells(self, radius: float) -> tuple[IntArray, FloatArray]:
        """Each site's cell, and the cells' centres. A site that no cell holds yet takes in those within the radius."""
        tree, cells, count = KDTree(self.points), np.full(len(self.points), -1), 0
        for site, point in enumerate(self.points):
            if cells[site] < 0:
                near = np.array(tree.query_ball_point(point, self.chord(radius) * (1 + 1e-9)))
                cells[near[cells[near] < 0]] = count
                count += 1
        sums = np.column_stack([np.bincount(cells, axis) for axis in self.points.T])
        return cells, sums / np.bincount(cells)[:, None]

    @property
    def principal(self) -> FloatArray:
        """The points on their principal axes, the longest first, and on two at least."""
        found = _on_principal_axes(self.points)
        return np.pad(found, ((0, 0), (0, max(2 - found.shape[1], 0))))

    def regions(self, count: int) -> IntArray:
        """Each site's region. They have equally many sites, and come from cutting across the longest axis in turn."""
        regions = np.empty(len(self.points), dtype=int)
        pending = [(np.arange(len(self.points)), 0, min(count, len(self.points)))]
        while pending:
            sites, first, parts = pending.pop()
            if parts == 1:
                regions[sites] = first
                continue
            order = sites[np.argsort(_on_principal_axes(self.points[sites])[:, 0], kind="stable")]
            cut = len(sites) * (parts // 2) // parts
            pending += [(order[:cut], first, parts // 2), (order[cut:], first + parts // 2, parts - parts // 2)]
        return regions


def _on_principal_axes(points: FloatArray) -> FloatArray:
    """Each axis is turned so that the first point lies on its positive side."""
    centred = points - points.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return along * np.where(along[0] < 0, -1.0, 1.0)
