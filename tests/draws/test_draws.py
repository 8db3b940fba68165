import healpy as hp
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats import qmc

from whenwhere.core.sphere import pixel_of, to_vectors
from whenwhere.core.times import DAY_S
from whenwhere.draws.cube import cube_library
from whenwhere.draws.cube_files import read_cube
from whenwhere.draws.library import build_library
from whenwhere.draws.population import detected_population, galactic_masses, viewing_angle_deg
from whenwhere.draws.qmc import golden, halton, invert
from whenwhere.draws.sky import Sky
from whenwhere.events import Event, load_event
from whenwhere.events.skymap import SkyMap

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def evenly(count):
    return (np.arange(count) + 0.5) / count


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def example():
    return load_event("example")


def test_halton_is_as_even_as_scipys_and_far_more_than_chance():
    ours, theirs = halton(1024, 5, rng()), qmc.Halton(5, seed=0).random(1024)
    assert ours.min() > 0 and ours.max() < 1
    assert qmc.discrepancy(ours) < 2 * qmc.discrepancy(theirs)
    assert qmc.discrepancy(ours) < qmc.discrepancy(rng().random((1024, 5))) / 10
    assert not np.allclose(ours, halton(1024, 5, rng(1)))


def test_halton_is_unbiased_even_with_few_points():
    means = [halton(7, 4, rng(seed)).prod(axis=1).mean() for seed in range(600)]
    assert np.mean(means) == pytest.approx(1 / 16, abs=4 * stats.sem(means))


def test_every_stretch_of_golden_numbers_is_even():
    for stretch in golden(640, rng()).reshape(10, 64):
        assert stats.kstest(stretch, "uniform").statistic < 3 / 64


def test_invert_follows_the_weights_and_skips_the_empty():
    index, within = invert(np.array([0, 1, 0, 3, 0.0]), np.r_[0, evenly(400), 1])
    assert np.bincount(index).tolist() == [0, 101, 0, 301]
    assert within[1:101] == pytest.approx(evenly(100))


def test_the_detected_population_is_schutzs():
    distance_mpc, theta_deg = detected_population(halton(2**16, 2, rng()))
    shares = [np.mean(theta_deg < angle) for angle in (np.degrees(0.2), 30, 60)]
    assert [*shares, theta_deg.mean()] == pytest.approx([0.0666, 0.378, 0.854, 38.2], rel=0.01)
    assert distance_mpc.mean() == pytest.approx(58.2, abs=0.5)


def test_masses_are_two_of_one_normal_distribution():
    heavier, lighter = galactic_masses(halton(4096, 2, rng()))
    assert (heavier >= lighter).all()
    assert stats.kstest(np.r_[heavier, lighter], stats.norm(1.35, 0.1).cdf).statistic < 0.005


def test_a_farther_source_is_more_face_on_and_the_angles_stay_schutzs():
    quantile, unit = halton(2**14, 2, rng()).T
    theta_deg = viewing_angle_deg(quantile, unit)
    assert stats.spearmanr(quantile, theta_deg).statistic < -0.8
    assert theta_deg.mean() == pytest.approx(38.2, abs=1)


@pytest.mark.parametrize("mu, sigma", [(100, 30), (400, 20), (-20, 50)])
def test_a_maps_binaries_keep_each_pixels_distances(mu, sigma):
    even = np.full(12, 1 / 12)
    skymap = SkyMap(
        np.arange(12) << 58,
        np.zeros(12, int),
        even,
        np.r_[np.full(11, 60.0), mu],
        np.r_[120 * even[1:], sigma],
    )
    binaries = build_library(Event("made", 0.0, skymap), [], rng()).binaries
    unit, pixel = evenly(len(binaries)), np.array([11 << 58])
    index, distance_mpc = binaries.pick(pixel, np.zeros(len(unit), int), unit, rng().random(len(unit)))
    grid = np.linspace(0, 600, 6001)
    below = integrate.cumulative_trapezoid(grid**2 * stats.norm.pdf(grid, mu, sigma), initial=0)
    assert stats.kstest(distance_mpc, lambda r: np.interp(r, grid, below / below[-1])).statistic < 0.005
    assert stats.spearmanr(distance_mpc, binaries.theta_deg[index]).statistic < -0.8


@pytest.mark.parametrize("kind", ["prior", "posterior", "map alone", "neighbours", "paper"])
def test_counting_picked_sources_gives_the_share_within_reach(example, kind):
    samples = None if kind == "map alone" else example.samples
    event = Event("made", 0.0, example.skymap, samples, "paper" if kind == "paper" else "neighbours")
    binaries = build_library(
        event, [], rng(), level=kind if kind in ("prior", "posterior") else "map"
    ).binaries
    reach_mpc = np.outer(np.exp(-binaries.theta_deg / 60), [100, 150, 220])
    places = hp.pix2vec(64, np.unique(example.skymap.locate(evenly(6)) >> 46), nest=True)
    pixels, count = pixel_of(np.transpose(places)), 20_000
    at, unit = np.repeat(np.arange(len(pixels)), count), np.tile(evenly(count), len(pixels))
    index, distance_mpc = binaries.pick(pixels, at, unit, reach_mpc[:, 1] / binaries.distance_mpc)
    seen = (distance_mpc[:, None] < reach_mpc[index]).reshape(len(pixels), count, 3)
    share = binaries.share_within(pixels, reach_mpc)
    assert seen.mean(axis=1) == pytest.approx(share, abs=0.015)
    assert (np.ptp(share[:, 1]) > 0.05) == (kind not in ("prior", "posterior"))
    assert seen[:, :2000, 1].mean() > seen[:, -2000:, 1].mean()  # the brightest come first


@pytest.mark.parametrize("ra, dec", [(0, 0), (123, 88.5)])
def test_positions_near_discs_hold_the_probability_of_each(ra, dec):
    """Against a Gaussian's mass in an offset circle, which is a non-central chi-square."""
    offsets_deg, radius_deg = np.array([0, 1.5, 3.5]), 0.5
    centres = to_vectors(ra, dec - offsets_deg)
    sky = Sky(SkyMap.around(centres[0], 1.0))
    positions = sky.positions(2**15, rng(), [(centres, radius_deg)])
    held = positions.weight @ (positions.xyz @ centres.T > np.cos(np.radians(radius_deg)))
    assert held == pytest.approx(stats.ncx2.cdf(radius_deg**2, 2, offsets_deg**2), rel=0.04)
    assert sky.positions(1000, rng()).weight.sum() == pytest.approx(1)


@pytest.mark.parametrize("limit_mjy", [2.0, 8.0, 0.5])
def test_a_cubes_draws_are_detected_with_its_probability_and_scale_as_euclidean_counts(limit_mjy):
    cube = rng().random((2, 48))
    cube[:, ::5] = np.nan
    library = cube_library(read_cube(([1, 3], cube)), 1, 2.0)
    flux_mjy = library.flux_mjy(0, 1e9, np.array([0.5, 1, 2, 3, 4]) * DAY_S)
    expected = np.nan_to_num([0 * cube[0], cube[0], cube.mean(axis=0), cube[1], 0 * cube[0]])
    expected = np.minimum(expected * (2 / limit_mjy) ** 1.5, 1)
    pixels = pixel_of(np.transpose(hp.pix2vec(2, np.arange(48))))
    brightness = library.brightness(flux_mjy.max(axis=0) / limit_mjy)
    index, distance_mpc = library.binaries.pick(
        pixels, np.repeat(np.arange(48), 1000), np.tile(evenly(1000), 48), brightness
    )
    seen = flux_mjy[:, index] * (100 / distance_mpc) ** 2 > limit_mjy
    assert seen.reshape(5, 48, 1000).mean(axis=2) == pytest.approx(expected, abs=1e-3)
    share = library.binaries.share_within(pixels, 100 * np.sqrt(flux_mjy.T / limit_mjy))
    assert pytest.approx(expected, abs=1e-5) == share.T


def test_a_faint_cubes_strata_are_narrow_where_it_can_be_seen():
    library = cube_library(read_cube(([1, 3], np.full((2, 768), 0.01))), 1, 1.0)
    edges = library.strata(library.brightness(library.flux_mjy(0, 1e9, [DAY_S])[0]), 16)
    assert np.count_nonzero(edges < 0.01) >= 4
    assert 0.01 < edges[-2] < 0.1
