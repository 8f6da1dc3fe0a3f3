"""Disjoint LinUCB on SciPy's BLAS, as the peer of `cargo xtask bench blas`.

It reads a number of decisions from each line of its input, makes them, and answers with an empty line.
"""

import sys

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dsymv, dsyr

PERIOD = 1 << 15


def main(arms: int, dim: int) -> None:
    rng, step = np.random.default_rng(1), 0
    values, noises = (3 / dim) ** 0.5 * rng.uniform(-1, 1, PERIOD + dim), rng.uniform(-0.5, 0.5, PERIOD).tolist()
    inverses, thetas = [np.eye(dim, order="F") for _ in range(arms)], [np.zeros(dim) for _ in range(arms)]
    print(flush=True)
    for line in sys.stdin:
        for _ in range(int(line)):
            step += 1
            start = step * (dim | 1) % PERIOD
            x, best = values[start : start + dim], -np.inf
            for arm in range(arms):
                solved = dsymv(1.0, inverses[arm], x)
                mean, square = ddot(thetas[arm], x), ddot(solved, x)
                if (score := mean + 1.5 * square**0.5) > best:
                    best, chosen = score, (arm, solved, mean, 1 / (1 + square))
            # Sherman and Morrison's update, in place, from the product that the choice has left.
            arm, solved, mean, shrink = chosen
            daxpy(solved, thetas[arm], a=shrink * (x.item(arm % dim) + noises[step % PERIOD] - mean))
            dsyr(-shrink, solved, a=inverses[arm], overwrite_a=True)
        print(flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
