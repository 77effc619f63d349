"""Random systems of blocks of every kind, each with its matrix written out independently."""

import numpy as np

from romhom.blocks import DENSE, DIAGONAL, SCALED, BlockSystem, Layout


def complexes(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def relative_error(found, expected):
    return abs(found - expected).max() / abs(expected).max()


class Network:
    """`links` are (target, source, kind), and then (matrix, conjugated) for a SCALED one."""

    def __init__(self, sizes, links):
        self.sizes, self.links, self.shared = sizes, links, {}
        self.starts = np.cumsum([0, *sizes])
        rows, places, used = [], [], 3
        for index, (target, source, kind, *matrix) in enumerate(links):
            shape = ((sizes[target],), (sizes[target], sizes[source]), ())[kind]
            down, across = (
                (2, 0) if kind != DENSE else ((1, shape[0] + 1), (shape[1], 1))[index % 2]
            )
            place = used + np.tensordot((down, across)[: len(shape)], np.indices(shape), 1)
            places.append(place.astype(int))
            rows.append((target, source, kind, used, down, across, *(matrix or (-1, 0))))
            used = places[-1].max() + 1
        self.places, self.values = places, np.zeros(used, complex)
        self.layout = Layout(np.array(sizes), *np.array(rows, dtype=int).reshape(-1, 8).T)
        self.system = BlockSystem(self.layout, self.values)

    def put(self, link, values):
        self.values[self.places[link]] = values

    def share(self, index, matrix):
        self.shared[index] = matrix
        self.system.set_matrix(index, matrix)

    def unknowns(self, *nodes):
        return np.concatenate([np.arange(*self.starts[node : node + 2]) for node in nodes])

    def error(self, sources, transposed=False):
        """Return how far the system's solutions are from LAPACK's."""
        matrix = self.dense().T if transposed else self.dense()
        found = self.system.solve(sources, transposed=transposed)
        return relative_error(found, np.linalg.solve(matrix, sources.T).T)

    def dense(self):
        matrix = np.eye(self.starts[-1], dtype=complex)
        for (target, source, kind, *shared), place in zip(self.links, self.places, strict=True):
            block = self.values[place]
            if kind == SCALED:
                block = block * (np.conj if shared[1] else np.array)(self.shared[shared[0]])
            where = np.ix_(self.unknowns(target), self.unknowns(source))
            matrix[where] += np.diag(block) if block.ndim == 1 else block
        return matrix


class Ring(Network):
    """Light enters at node 0, circles nodes 1 to 4 past two mirrors, and leaves by node 5.

    Links 1 and 3 are the mirrors, which scatter without loss. Links 2 and 4 are the spaces.
    """

    def __init__(self, modes, loss, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        mirrors = (2, 1, SCALED, 0, 0), (4, 3, SCALED, 1, 0)
        links = [(1, 0, DIAGONAL), mirrors[0], (3, 2, DIAGONAL), mirrors[1], (1, 4, DIAGONAL)]
        super().__init__([modes] * 6, [*links, (5, 2, DIAGONAL)])
        for index in range(2):
            scatter = np.eye(modes) + 1e-5 * complexes(rng, modes, modes)
            left, _, right = np.linalg.svd(scatter)
            self.share(index, left @ right)
        self.gouy = np.exp(0.7j * np.arange(modes))
        for link, gain in enumerate((loss**0.5, (1 - loss) ** 0.5, self.gouy, 1, self.gouy, 0.1)):
            self.put(link, -gain)
        self.system.update()


class RandomNetwork(Network):
    """`copies` of one random graph, which share three matrices, and a few links between them."""

    def __init__(self, seed, modes=6, copies=1, nodes=40):
        self.rng, self.modes = (rng := np.random.default_rng(seed)), modes
        count = rng.integers(1, nodes)
        sizes = rng.choice([1, modes, modes, modes], count).tolist() * copies

        def link(target, source):
            if not sizes[target] == sizes[source] == modes:
                return target, source, DENSE
            kind = rng.choice([DIAGONAL, DIAGONAL, DENSE, SCALED, SCALED])
            return target, source, kind, *rng.integers((3, 2))[: 2 * (kind == SCALED)]

        pairs = rng.integers(count, size=(int(count * rng.uniform(0.7, 2.5)) + 1, 2))
        one = [link(*pair) for pair in pairs]
        links = [
            (t + c * count, s + c * count, *rest) for c in range(copies) for t, s, *rest in one
        ]
        links += [link(*pair) for pair in rng.integers(len(sizes), size=(copies - 1, 2))]
        super().__init__(sizes, links)
        self.renew(range(len(links)), range(3))

    def renew(self, links, matrices=()):
        rng, modes = self.rng, self.modes
        for link in links:
            values = complexes(rng, *self.places[link].shape) / 3
            if np.ndim(values) == 2:
                values /= max(values.shape) ** 0.5
                if values.shape == (modes, modes) and rng.random() < 0.3:
                    values *= np.eye(modes)
            self.put(link, values * (rng.random() > 0.1))
        for index in matrices:
            shape = (modes,) * rng.choice([1, 2, 2])
            self.share(index, complexes(rng, *shape) / (2 * modes ** (len(shape) - 1)) ** 0.5)
        self.system.update()
