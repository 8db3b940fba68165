import astropy.units as u
import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from matplotlib.path import Path
from regions import Regions

from whenwhere.core.errors import InputError
from whenwhere.core.sphere import separation_deg, to_radec, to_vectors
from whenwhere.instruments import load_profile
from whenwhere.instruments.footprints import Circle, HealpixPixel, Polygons, Rectangle, footprint_of

PLACES = [(0, 0), (359.9, -30), (90, 60), (180, 89.7), (0, -90), (123, 90)]
ELL = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]


def scatter(ra, dec, radius_deg, count=20_000):
    rng = np.random.default_rng(1)
    offset = np.arccos(rng.uniform(np.cos(np.radians(radius_deg)), 1, count)) * u.rad
    return SkyCoord(ra, dec, unit="deg").directional_offset_by(rng.uniform(0, 360, count) * u.deg, offset)


def vectors(coordinates):
    return to_vectors(coordinates.ra.deg, coordinates.dec.deg)


def tangent_wcs(ra, dec):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [ra, dec], [-0.01, 0.01]
    wcs.wcs.lonpole = 180
    return wcs


def from_regions(path):
    return footprint_of(load_profile({"extends": "ztf", "footprint": {"file": path}}), "r")


@pytest.mark.parametrize(("ra", "dec"), PLACES)
@pytest.mark.parametrize(
    "footprint",
    [Rectangle(3, 1), Circle(1.5), Polygons([ELL]), Polygons([ELL, [(-1, -1), (0.5, -1), (0.5, 1)]])],
    ids=["rectangle", "circle", "concave", "overlapping"],
)
def test_the_area_is_the_same_everywhere(footprint, ra, dec):
    pixels = hp.query_disc(2048, to_vectors(ra, dec), np.radians(3))
    xyz = np.transpose(hp.pix2vec(2048, pixels))
    inside = footprint.response(to_vectors(ra, dec), xyz)
    assert inside.sum() * hp.nside2pixarea(2048, degrees=True) == pytest.approx(footprint.area_deg2, rel=0.02)
    assert separation_deg(xyz[inside > 0], to_vectors(ra, dec)).max() <= footprint.radius_deg
    assert not footprint.response(to_vectors(ra, dec), -xyz).any()


@pytest.mark.parametrize(("ra", "dec"), PLACES)
def test_a_rectangle_is_the_one_that_wcs_projects(ra, dec):
    points, wcs, rectangle = scatter(ra, dec, 8), tangent_wcs(ra, dec), Rectangle(10, 4)
    half = np.degrees(np.tan(np.radians([5, 2]))) / 0.01
    expected = (np.abs(np.add(wcs.world_to_pixel(points), 1).T) <= half).all(axis=1)
    np.testing.assert_array_equal(rectangle.response(to_vectors(ra, dec), vectors(points)), expected)
    np.testing.assert_allclose(
        np.abs(wcs.all_world2pix(rectangle.outlines(ra, dec)[0], 1)), [half] * 4, rtol=1e-6
    )


def test_a_centre_exactly_on_the_pole_has_a_footprint():
    inside = Rectangle(4, 2).response(np.array([0.0, 0, 1]), to_vectors([0, 90], 88.5))
    assert inside.tolist() == [0, 1]


@pytest.mark.parametrize(("name", "area_deg2"), [("ZTF", 46.7), ("DECam", 3.79)])
@pytest.mark.parametrize(("ra", "dec"), [(0, 0), (200, 88)])
def test_real_cameras_agree_with_regions(shared, name, area_deg2, ra, dec):
    path = shared / "data" / "formats" / "footprints" / f"{name}_Region.reg"
    footprint = from_regions(path)
    points = scatter(ra, dec, footprint.radius_deg * 1.1)
    pixels, expected = np.transpose(tangent_wcs(ra, dec).world_to_pixel(points)), False
    for region in Regions.read(path, format="ds9"):
        expected |= Path(np.transpose(tangent_wcs(0, 0).world_to_pixel(region.vertices))).contains_points(
            pixels
        )
    np.testing.assert_array_equal(footprint.response(to_vectors(ra, dec), vectors(points)), expected)
    assert footprint.area_deg2 == pytest.approx(area_deg2, rel=0.01)


def test_boxes_and_circles_agree_with_regions(tmp_path):
    path = tmp_path / "camera.reg"
    path.write_text(
        "# Region file format: DS9\nglobal color=green\nicrs\n"
        "box(0.5,0.2,60',1080\",30) # text={a}\ncircle(23:58:00,-0:30:00,0.3)\n"
    )
    points = scatter(0, 0, 1.3)
    box, circle = (region.contains(points, tangent_wcs(0, 0)) for region in Regions.read(path, format="ds9"))
    assert min(box.sum(), circle.sum()) > 500
    assert (from_regions(path).response(to_vectors(0, 0), vectors(points)) != (box | circle)).sum() < 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("polygon(0,0,1,0,1,1)", "line 1: DS9 takes these numbers as pixels"),
        ("image\nbox(1,1,2,2)", "line 1: 'image' cannot be used"),
        ("icrs\n-box(0,0,1,1)", "line 2: '-box' cannot be used"),
        ("icrs\npolygon(0,0,1,0,1)", "line 2: Write polygon"),
        ("icrs\npolygon(0,0,1,0,1,nan)", "'nan' is not an angle"),
        ("icrs\nbox(150,2,1,1)", "far from RA 0"),
        ("icrs\n", "holds no polygon"),
    ],
)
def test_a_region_that_cannot_be_used_is_never_skipped(text, message, tmp_path):
    (tmp_path / "camera.reg").write_text(text)
    with pytest.raises(InputError, match=message):
        from_regions(tmp_path / "camera.reg")


def test_polygons_travel_inside_a_dumped_profile(tmp_path):
    (tmp_path / "camera.reg").write_text("fk5; polygon 359 -1 1 -1 0 1")
    profile = load_profile({"extends": "vst", "footprint": {"file": tmp_path / "camera.reg"}})
    (tmp_path / "camera.reg").unlink()
    assert footprint_of(load_profile(profile.model_dump(mode="json")), "r").area_deg2 == pytest.approx(
        2, 1e-3
    )


@pytest.mark.parametrize(("band", "fwhm_deg"), [("L", 61.2 / 60 * 1400 / 1284), ("UHF", 109 / 60)])
def test_meerkats_beam(band, fwhm_deg):
    beam = footprint_of(load_profile("meerkat"), band)
    offsets = np.array([0, fwhm_deg / 2, beam.radius_deg * 0.9999, beam.radius_deg * 1.0001])
    assert beam.response(to_vectors(0, -90), to_vectors(7, offsets - 90)) == pytest.approx(
        [1, 0.5, 0.25, 0], abs=0.015
    )


@pytest.mark.parametrize("pixel", [0, 29050, 24576, 49151])
def test_a_healpix_field_is_healpys_pixel(pixel):
    footprint, centre = HealpixPixel(6), np.array(hp.pix2vec(64, pixel))
    xyz = vectors(scatter(*to_radec(centre), 2))
    np.testing.assert_array_equal(footprint.response(centre, xyz), hp.vec2pix(64, *xyz.T) == pixel)
    outline = to_vectors(*footprint.outlines(*to_radec(centre))[0].T)
    assert separation_deg(outline[:, None], hp.boundaries(64, pixel, step=2).T).min(axis=0).max() < 1e-6
    assert all(HealpixPixel(k).radius_deg >= hp.max_pixrad(2**k, degrees=True) for k in range(15))
