import numpy as np
import pytest
import scipy.special
import scipy.stats

from mlmcuq.kernels import empty, exp, extremes, normals, quantiles
from mlmcuq.kernels.calling import function

WORD = 0xFFFFFFFF
# Counter, key and output, as published with Random123.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((WORD,) * 4, (WORD,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


def philox(seed, level, sample, counter):
    words = np.empty(4, np.uint32)
    function("philox_words", "uuuup")(seed, level, sample, counter, words.ctypes.data)
    return words.tolist()


def slow_normal(seed, level, sample, index):
    radial, angular = philox(seed, level, sample, index // 4)[index & 2 :][:2]
    radius = np.sqrt(-2 * np.log((radial + 0.5) / 2**32))
    angle = 2 * np.pi * (angular + 0.5) / 2**32 - np.pi / 2
    return radius * (np.sin(angle) if index % 2 else np.cos(angle))


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_gives_the_published_words(counter, key, expected):
    words = philox(key[0] | key[1] << 32, counter[1], counter[2] | counter[3] << 32, counter[0])
    assert tuple(words) == expected


@pytest.mark.parametrize(("seed", "level", "first"), [(0, 0, 0), (2**64 - 1, 7, 2**40), (5, 1, 2**32 - 8)])
def test_normals_are_box_muller_of_the_words(seed, level, first):
    drawn = normals(seed, level, first, 2, 71)
    expected = [slow_normal(seed, level, first + 8 * b + lane, i) for b, i, lane in np.ndindex(drawn.shape)]
    np.testing.assert_allclose(drawn.ravel(), expected, rtol=0, atol=1e-12)


def test_normals_reach_far_into_the_tail():
    # Found by search: this sample's first word is 0, as one in four billion is.
    sample = 748582185
    drawn = normals(0, 0, sample - sample % 8, 1, 2)[0, :, sample % 8]
    assert np.hypot(*drawn) > 6.7
    np.testing.assert_allclose(drawn, [slow_normal(0, 0, sample, i) for i in range(2)], atol=1e-12)


@pytest.mark.parametrize("size", [0, 1, 2, 15, 64, 65])
def test_normals_depend_on_neither_batch_nor_size(size):
    np.testing.assert_array_equal(normals(3, 1, 16, 2, size), normals(3, 1, 0, 5, 130)[2:4, :size])


def departures(generate):
    """How far each statistic is from that of independent standard normals, in standard errors."""
    z = generate(11, 2, 0, 256, 1024)

    def score(values, mean, variance):
        return abs(values.mean() - mean) / np.sqrt(variance / values.size)

    def dependence(x, y):
        return max(score(x * y, 0, 1), score((x * x - 1) * (y * y - 1), 0, 4))

    tails = {sigmas: 2 * scipy.stats.norm.sf(sigmas) for sigmas in (3, 4)}
    return {
        "moments": max(
            score(z, 0, 1), score(z * z, 1, 2), score(z * z * z, 0, 15), score((z * z) ** 2, 3, 96)
        ),
        "tails": max(score(abs(z) > sigmas, p, p * (1 - p)) for sigmas, p in tails.items()),
        "index": max(dependence(z[:, lag:], z[:, :-lag]) for lag in (1, 2, 4)),
        "sample": max(dependence(z[..., 1:], z[..., :-1]), dependence(z[1:], z[:-1])),
        "level": dependence(z, generate(11, 3, 0, 256, 1024)),
        "seed": max(dependence(z, generate(seed, 2, 0, 256, 1024)) for seed in (12, 11 + 2**32)),
    }


def test_normals_are_independent_and_standard():
    found = departures(normals)
    assert max(found.values()) < 4, found


WRONG_GENERATORS = {
    "moments": lambda *key: 1.005 * normals(*key),
    "tails": lambda *key: normals(*key).clip(-3.9, 3.9),
    "index": lambda *key: (z := normals(*key)) + 0.01 * np.roll(z, 1, axis=1),
    "sample": lambda *key: (z := normals(*key)) + 0.01 * np.roll(z, 1, axis=2),
    "level": lambda seed, level, *rest: normals(seed, level // 2, *rest),
    "seed": lambda seed, *rest: normals(seed & WORD, *rest),
}


@pytest.mark.parametrize("flaw", WRONG_GENERATORS)
def test_the_statistics_catch_a_wrong_generator(flaw):
    assert departures(WRONG_GENERATORS[flaw])[flaw] > 6


@pytest.mark.parametrize("key", [(-1, 0, 0), (2**64, 0, 0), (0, -1, 0), (0, 2**32, 0), (0, 0, 4), (0, 0, -8)])
def test_normals_refuse_a_key_that_would_alias_another(key):
    with pytest.raises(ValueError, match="must be"):
        normals(*key, 1, 1)


@pytest.mark.parametrize("reach", [1e-8, 1, 708])
def test_exp_matches_numpy_in_place(reach):
    x = np.random.default_rng(0).uniform(-reach, reach, (3, 1001, 8))
    expected = np.exp(x)
    assert exp(x) is x
    np.testing.assert_allclose(x, expected, rtol=1e-15)


def test_exp_at_the_ends_of_its_range():
    x = np.array([np.nan, np.inf, -np.inf, 1e300, -1e300, 0, -0.0, 709.7, 709.8, 2e3, -2e3, -720, -745, -746])
    x = np.resize(x, (1, 2, 8))
    with np.errstate(over="ignore"):
        expected = np.exp(x)
    np.testing.assert_allclose(exp(x), expected, rtol=1e-15, atol=0)


def test_exp_refuses_read_only_lanes():
    x = empty(1, 1)
    x.flags.writeable = False
    with pytest.raises(ValueError, match="writeable"):
        exp(x)


@pytest.mark.parametrize("start", [4, 7, 130])
def test_a_part_of_the_normals_is_that_part_of_the_whole(start):
    assert np.array_equal(normals(3, 1, 8, 2, 70, start), normals(3, 1, 8, 2, 200)[:, start:][:, :70])


def test_quantiles_match_scipys_to_the_ends_of_the_words():
    ends = np.unique(np.geomspace(1, 2**31, 2000).astype(np.uint32))[:1000] - np.uint32(1)
    words = np.concatenate([ends, ~ends, 2**31 + ends // 2, np.arange(1000) * 4_294_967]).astype(np.uint32)
    found = quantiles(words.reshape(2, -1, 8)).ravel()
    assert found == pytest.approx(scipy.special.ndtri((words + 0.5) / 2**32), abs=1e-9)


@pytest.mark.parametrize("count", [None, 0, 5])
def test_extremes_are_numpys(count):
    values = normals(0, 0, 0, 3, 9)
    values[1, 2, 3], values[2, 7, 6] = np.nan, -np.inf
    sizes = np.abs(values[:, :count])
    expected = sizes.min(axis=1, initial=np.inf), sizes.max(axis=1, initial=0)
    np.testing.assert_array_equal(extremes(values, count), expected)
