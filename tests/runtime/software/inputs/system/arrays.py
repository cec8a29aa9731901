"""Arrays from a few bytes to tens of MiB: zeroed, resized, sorted, solved, and sent to children."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np


def nonzero_when_fresh(length):
    array = np.zeros(length)
    count = np.count_nonzero(array)
    array[:] = 1
    return count


def main():
    with ThreadPoolExecutor(4) as pool:
        print("dirty", sum(pool.map(nonzero_when_fresh, [n**3 for n in range(120)] * 2)))

    grown = np.arange(1000)
    while grown.size < 4_000_000:
        grown.resize(grown.size * 2, refcheck=False)
    grown.resize(500, refcheck=False)
    print("resized", grown.sum())

    random = np.random.default_rng(1)
    print("sorted", np.array_equal(np.sort(random.permutation(1_000_000)), np.arange(1_000_000)))
    matrix, wave = random.random((300, 300)), random.random(1 << 18)
    print("solved", np.allclose(matrix @ np.linalg.inv(matrix), np.eye(300)))
    print("transformed", np.allclose(np.fft.irfft(np.fft.rfft(wave)), wave))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        print("forked", sum(pool.map(np.sum, np.split(np.arange(2_000_000), 20))))


if __name__ == "__main__":
    main()
