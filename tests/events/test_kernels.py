import numpy as np
import pytest

from whenwhere.core.errors import InputError
from whenwhere.core.sphere import centre_of, separation_deg, to_vectors
from whenwhere.events import Samples, distance, load_event
from whenwhere.events.conditional import conditional_density, conditional_moments
from whenwhere.events.kernels import KERNELS, kernel_weights, paper_width_rad

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def samples_at(xyz, values, weight=None):
    weight = np.ones(len(values)) if weight is None else weight
    return Samples(xyz, values, None, None, None, weight / weight.sum())


def test_the_papers_event_at_its_true_pixel(shared):
    import healpy as hp

    samples = load_event(shared / "data/paper/injection28840.samples.dat").samples
    pixel = np.array([hp.pix2vec(64, 29050)])
    width = paper_width_rad(np.radians(separation_deg(pixel, samples.xyz)))
    assert np.degrees(width) == pytest.approx(8.55, rel=0.01)
    mean, variance = conditional_moments(samples, "luminosity_distance", pixel, "paper")
    assert (mean[0], np.sqrt(variance[0])) == pytest.approx((61.4, 18.0), rel=0.01)


@pytest.mark.parametrize("kernel, expected", [("paper", 100), ("neighbours", 119)])
def test_only_the_neighbours_kernel_resolves_two_opposite_lobes(kernel, expected):
    random = np.random.default_rng(0)
    ra, dec = np.repeat([0, 180], 4000) + random.normal(0, 2, 8000), random.normal(0, 2, 8000)
    samples = samples_at(to_vectors(ra, dec), 100 + 10 * dec + random.normal(0, 10, 8000))
    mean, _ = conditional_moments(samples, "distance_mpc", to_vectors([0], [2]), kernel)
    assert mean[0] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_first_check_of_the_papers_appendix(kernel):
    """A quantity whose mean and deviation are known functions of right ascension."""

    def truth(ra_deg):
        return np.sin(8 * np.pi * (ra_deg / 180 - 1)) ** 2, 1 / 5 + 2 / 3 * (ra_deg / 180 - 1)

    random = np.random.default_rng(0)
    ra = random.normal(180, 7.5, 10_000)
    samples = samples_at(to_vectors(ra, random.uniform(-7.5, 7.5, 10_000)), random.normal(100, 20, 10_000))
    along = np.linspace(168, 192, 25)
    mean, variance = conditional_moments(samples, random.normal(*truth(ra)), to_vectors(along, 0), kernel)
    assert np.sqrt(np.mean((mean - truth(along)[0]) ** 2)) < 0.04
    assert np.sqrt(np.mean((np.sqrt(variance) - truth(along)[1]) ** 2)) < 0.04


def test_second_check_of_the_papers_appendix(shared):
    """Over the 50% region, the samples' conditional mean distance is that of BAYESTAR's map."""
    errors = {kernel: [] for kernel in KERNELS}
    for path in sorted(shared.glob("simulated/*.multiorder.fits")):
        event = load_event(path, samples=path.with_name(path.name.replace("multiorder.fits", "samples.dat")))
        assert not event.warnings
        pixels = event.skymap.locate((np.arange(120) + 0.5) / 120)
        pixels = pixels[event.skymap.credible_level(pixels) < 0.5]
        rows = event.skymap.rows_at(pixels)
        truth, _ = distance.moments(event.skymap.distmu[rows], event.skymap.distsigma[rows])
        for kernel, found in errors.items():
            mean, _ = conditional_moments(event.samples, "distance_mpc", centre_of(pixels), kernel)
            found.append(np.nanmedian(np.abs(mean / truth - 1)))
    assert len(errors["paper"]) == 21
    assert max(errors["neighbours"]) < 0.05
    assert np.median(errors["paper"]) < 0.05


@pytest.mark.parametrize("kernel", KERNELS)
def test_weights_match_the_formula(kernel):
    random = np.random.default_rng(0)
    xyz = to_vectors(random.normal(0, 5, 300), random.normal(0, 5, 300))
    samples = samples_at(xyz, np.ones(300), random.uniform(0.95, 1.05, 300))
    ((_, index, weight),) = kernel_weights(samples, to_vectors([359], [1]), kernel)
    angles = separation_deg(xyz, to_vectors(359, 1))
    width = np.std(angles, ddof=1) / 300**0.2 if kernel == "paper" else np.sort(angles)[49]
    expected = samples.weight * np.exp(-0.5 * (angles / width) ** 2)
    assert weight[0] == pytest.approx(expected[index[0]] / expected.sum())


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("places, copies", [(1, 1), (1, 900), (2, 1), (7, 1), (3, 2000), (400, 5)])
def test_duplicates_few_samples_and_distant_directions(kernel, places, copies):
    xyz = np.repeat(to_vectors(np.linspace(10, 11, places), 0), copies, axis=0)
    samples = samples_at(xyz, np.tile(np.linspace(50, 150, copies) if copies > 1 else [100.0], places))
    directions = np.r_[xyz[:1], -xyz[:1], centre_of(np.arange(768), 3)]
    parts = []
    for part, index, weight in kernel_weights(samples, directions, kernel):
        assert index.shape == weight.shape
        assert weight.size <= 1 << 20
        assert weight.sum(axis=1) == pytest.approx(1)
        parts += range(len(directions))[part]
    assert parts == list(range(len(directions)))
    assert conditional_moments(samples, "distance_mpc", xyz[:1], kernel)[0] == pytest.approx(100, abs=5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_conditional_density_of_a_gaussian(kernel):
    random = np.random.default_rng(0)
    ra = random.uniform(-10, 10, 20_000)
    samples = samples_at(to_vectors(ra, random.uniform(-1, 1, 20_000)), random.normal(100 + 3 * ra, 10))
    at = np.linspace(40, 190, 151)
    (density,) = conditional_density(samples, "distance_mpc", to_vectors([5], [0]), at, kernel)
    assert density.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(density - np.exp(-0.5 * ((at - 115) / 10) ** 2) / np.sqrt(200 * np.pi)).sum() < 0.2


def test_an_unknown_parameter_is_refused():
    samples = load_event("example").samples
    with pytest.raises(InputError, match="Did you mean 'theta_jn'"):
        conditional_moments(samples, "thetajn", samples.xyz[:1])
