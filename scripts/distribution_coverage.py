"""How often the distributions' 95% intervals hold. Run `python -m scripts.distribution_coverage`."""

import time

import numpy as np

from tests.estimators.known_laws import LAWS, distribution_of, draw, misses

SEEDS = 200
LARGE = (2_000_000, 200_000, 20_000, 3000, 500, 64)


def main() -> None:
    print("Held (stated error over the true one), for: exceedance, quantile, density")
    for name in ("lognormal", "cauchy", "uniform", "two modes"):
        law = LAWS[name]
        found = np.array([misses(distribution_of(draw(law, seed)), law) for seed in range(SEEDS)])
        cells = []
        for miss, error in found.transpose(1, 2, 0, 3):
            ratios = np.sqrt(np.nanmean(error**2, axis=0) / np.nanmean(miss**2, axis=0))
            cells.append(f"{(np.abs(miss) <= 1.96 * error).mean():.0%} ({np.median(ratios):.1f})")
        print(f"{name:<12}", *cells, sep="  ")
    for samples in (draw(np.exp, 0), draw(np.exp, 0, LARGE)):
        begun = time.process_time()
        distribution_of(samples)
        count = sum(len(level[0]) for level in samples)
        print(f"{count:,} samples and their moments: {time.process_time() - begun:.2f} s")


if __name__ == "__main__":
    main()
