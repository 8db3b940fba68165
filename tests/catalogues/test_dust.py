import gzip

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from whenwhere.catalogues.dust import galactic_deg, load_dust
from whenwhere.core.errors import InputError

RANDOM = np.random.default_rng(1)
SKY = SkyCoord(RANDOM.uniform(0, 360, 500), RANDOM.uniform(-90, 90, 500), unit="deg")
XYZ = SKY.cartesian.xyz.value.T
VALUES = RANDOM.random(12 * 16**2).astype("f4")


def test_galactic_coordinates_agree_with_astropy():
    found = SkyCoord(*galactic_deg(XYZ), unit="deg", frame="galactic")
    assert found.separation(SKY.galactic).arcsec.max() < 0.1


def test_the_default_is_sfd(shared):
    sfd = hp.read_map(shared / "data/dust/SFD98.ebv.nside64.fits")
    expected = sfd[hp.ang2pix(64, SKY.galactic.l.deg, SKY.galactic.b.deg, lonlat=True)]
    np.testing.assert_array_equal(load_dust(None).ebv(XYZ.reshape(5, 100, 3)), expected.reshape(5, 100))
    planck = load_dust(shared / "data/dust/Planck13.ebv.nside64.fits")
    assert planck.ebv(SkyCoord(197.4488, -23.3839, unit="deg").cartesian.xyz.value) == pytest.approx(
        0.148, abs=1e-3
    )


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize(
    ("coord", "frame"), [(None, "galactic"), ("C", "icrs"), ("E", "barycentricmeanecliptic")]
)
def test_frames_and_orderings_agree_with_healpy(tmp_path, nest, coord, frame):
    path = tmp_path / "dust.fits"
    hp.write_map(
        path, [1 - VALUES, VALUES], nest=nest, coord=coord, column_names=["TAU353", "EBV"], dtype=["f4", "f8"]
    )
    expected = VALUES[hp.vec2pix(16, *SKY.transform_to(frame).cartesian.xyz.value, nest=nest)]
    np.testing.assert_array_equal(load_dust(gzip.compress(path.read_bytes())).ebv(XYZ), expected)


def test_bad_pixels_take_the_mean_of_their_neighbours(tmp_path):
    values = VALUES.copy()
    values[[0, 1, 4]] = hp.UNSEEN, np.nan, -0.01
    hp.write_map(tmp_path / "dust.fits", values, nest=True, coord="C", dtype="f4", column_names=["EBV"])
    dust = load_dust(tmp_path / "dust.fits")
    ebv = dust.ebv(np.transpose(hp.pix2vec(16, [0, 1, 2, 4], nest=True)))
    assert ebv == pytest.approx([values[2:4].mean()] * 2 + [values[2], 0])
    assert dust.notes[0].startswith("2 of the 3,072")


def test_what_is_no_dust_map_is_refused(shared):
    good = (shared / "data/dust/SFD98.ebv.nside64.fits").read_bytes()
    for content, cause in [
        (good[:100_000], "truncated"),
        (b"<html>", "not a FITS file"),
        (good.replace(b"ORDERING", b"COMMENT "), "ORDERING is MISSING"),
        (good.replace(b" 49152 ", b" 49151 "), "nside"),
        (good[:5760] + b"\xff" * 200_000, "none of its pixels"),
        (shared / "data/skymaps/GW151226.cwb.fits", "map of probability"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_dust(content)
