"""The fits for the ejecta against the values of NMMA and ligo.em_bright, and the light that follows."""

import numpy as np
import pytest
from sources import configured, flux, magnitude

from whenwhere.models import load_model
from whenwhere.models.ejecta import Ejecta, collapse_threshold, isco_radius, star_and_hole, two_stars
from whenwhere.models.kilonova_masses import outflow_flux

G_HZ, R_HZ = 2.99792458e17 / 481, 2.99792458e17 / 617
MODEL = load_model("kilonova-masses")


def test_the_innermost_orbit_is_kerrs():
    spins = np.array([-1, 0, 0.5, 0.9, 1])
    assert isco_radius(spins) == pytest.approx([9, 6, 4.2330, 2.3209, 1], abs=1e-4)


@pytest.mark.parametrize(
    ("binary", "outside", "dynamical"),
    [
        ((3.6, 1.4, 0, 12), 0, 0),
        ((3.6, 1.4, 0, 13), 0.0141, 0),
        ((5, 1.4, 0.5, 12), 0.0497, 0.00282),
        ((5, 1.4, 0.9, 12), 0.3233, 0.03932),
        ((7, 1.35, 0.9, 13), 0.3469, 0.07778),
        ((8.2, 1.4, 0, 13), 0, 0),
    ],
)
def test_a_star_and_a_hole(binary, outside, dynamical):
    found = star_and_hole(*binary)
    assert found[0] == pytest.approx(outside, abs=5e-5) and found[1] == pytest.approx(dynamical, abs=5e-6)


def test_the_mass_outside_is_that_of_ligo_em_bright():
    outside, _ = star_and_hole(np.array([5, 6]), np.array([1, 1.2]), 0, 15)
    assert outside == pytest.approx([0.12266, 0.04272], abs=3e-5)


@pytest.mark.parametrize(
    ("binary", "dynamical", "threshold", "disc"),
    [
        ((1.35, 1.35, 12, 2.2), 0.00515, 3.088, 0.12308),
        ((1.48, 1.27, 12, 2.2), 0.00739, 3.088, 0.13726),
        ((1.48, 1.27, 11, 2.1), 0.00567, 2.863, 0.02693),
        ((1.65, 1.65, 12, 2.2), 0, 3.088, 0.00100),
        ((1.85, 1.48, 12, 2.2), 0.00334, 3.088, 0.01953),
    ],
)
def test_two_stars(binary, dynamical, threshold, disc):
    assert two_stars(*binary) == pytest.approx((dynamical, disc), abs=5e-6)
    assert collapse_threshold(*binary[2:]) == pytest.approx(threshold, abs=5e-4)


@pytest.mark.parametrize(
    ("ejecta", "expected"),
    [((0.005, 0.05, 0, False), [-15.34, -15.66, -14.41]), ((0.02, 0.02, 0, True), [-14.24, -14.85, -14.24])],
)
def test_the_light_of_given_ejecta(ejecta, expected):
    seen = {"theta_deg": np.array([45.6]), "redshift": np.zeros(1), "grey_mag": np.zeros(1)}
    found = outflow_flux(Ejecta(*(np.array([each]) for each in ejecta)), seen, np.array([0.5, 1, 3]), R_HZ)
    assert magnitude(found[0], 1e-5) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("hz", [G_HZ, R_HZ])
@pytest.mark.parametrize("binary", [(1.35, 1.35, 0), (1.65, 1.65, 0), (5, 1.4, 0.9)])
def test_it_dims_towards_edge_on_through_the_third_day(hz, binary):
    bodies = dict(zip(("mass_1", "mass_2", "hole_spin"), binary, strict=True))
    mags = magnitude(flux(MODEL, [0.25, 0.5, 1, 2, 3], hz, theta_deg=[0, 30, 60, 90], **bodies))
    assert (np.diff(mags, axis=0) > 0).all()
    # The two POSSIS grids give 1.1 and 1.3 mag after one day, and 1.8 and 2.7 after three.
    assert 1.1 <= mags[-1, 2] - mags[0, 2] <= 1.3 and 1.75 <= mags[-1, 4] - mags[0, 4] <= 2.7


def test_it_is_dark_if_the_star_is_swallowed_or_there_is_none_and_in_radio():
    found = flux(MODEL, [0.01, 1, 30], mass_1=[8.2, 2.6, 300, 1.4], mass_2=[1.4, 2.5, 200, 1.3])
    assert not found[:3].any() and found[3].all()
    assert not flux(MODEL, [1], 1.4e9).any()


def test_a_model_file_sets_the_spin_and_the_equation_of_state():
    def shines(**parameters):
        return flux(configured("kilonova-masses", **parameters), [1], mass_1=3.6, mass_2=1.4).any()

    assert not shines() and shines(star_radius_km=13) and shines(hole_spin=0.5)
