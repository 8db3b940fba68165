import bz2
import gzip
import io
import tracemalloc

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from event_files import DATE_UNIX, fits_bytes, same_maps

from whenwhere.core.errors import InputError
from whenwhere.core.sphere import FINEST_ORDER, centre_of, pixel_of, separation_deg, to_vectors
from whenwhere.events import SkyMap, distance, load_event, patches, write_skymap
from whenwhere.events.pixels import SKY_PIXELS, cell_size

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# Measured with healpy: the 50% and 90% areas in deg2, and the header's mean distance.
REAL = {
    "GRB180116026.fermi-gbm.fits": (131.2, 571.8, None),
    "GRB220617A.ipn.fits.gz": (0.0265, 0.088, None),
    "GW150914.lalinference.fits.gz": (149.1, 616.4, None),
    "GW151226.cwb.fits": (615.2, 2231.9, None),
    "GW170817.lalinference-preliminary.fits.gz": (8.6, 33.6, 39.2),
    "GW170817.lalinference.fits.gz": (5.0, 16.2, 38.0),
    "GW190425.bayestar.fits.gz": (2805.7, 10182.6, 154.6),
    "GW190425.lalinference.fits.gz": (1377.6, 7460.7, 156.1),
    "GW190814.lalinference.fits.gz": (4.8, 23.1, 267.4),
    "MS181101ab.bayestar.multiorder.fits": (8.9, 31.0, 39.8),
    "S190426c.lalinference.multiorder.fits": (213.7, 1130.5, 376.7),
    "S230518h.bayestar-lowres.fits.gz": (285.1, 1052.5, None),
    "S230518h.bayestar.multiorder.fits": (265.8, 1002.0, 275.5),
    "S230518h.bilby.multiorder.fits": (179.7, 666.0, 277.9),
    "S230529ay.bayestar.multiorder.fits": (8061.5, 24219.1, 217.4),
    "S230602ap.cwb.multiorder.fits": (375.3, 1300.7, None),
    "S230627c.bayestar.multiorder.fits": (20.7, 89.7, 277.8),
    "S240422ed.bayestar.fits.gz": (102.6, 403.5, 214.2),
    "Swift742338069.bat.multiorder.fits": (1215.1, 9090.7, None),
}
CENTRE = to_vectors(40, -25)


def blob(nside=16, width_deg=12):
    """The layers of a NESTED map in which no two pixels are equal."""
    xyz = np.transpose(hp.pix2vec(nside, np.arange(12 * nside**2), nest=True))
    probability = np.exp(-0.5 * (separation_deg(xyz, CENTRE) / width_deg) ** 2)
    return {
        "PROB": probability / probability.sum(),
        "DISTMU": 100 + 50 * xyz[:, 2],
        "DISTSIGMA": 20 + xyz[:, 0],
    }


def as_ring(layers):
    return {name: hp.reorder(values, n2r=True) for name, values in layers.items()}


def assert_tiles_the_sky(skymap):
    assert np.array_equal(np.r_[0, skymap.first + cell_size(skymap.order)], np.r_[skymap.first, SKY_PIXELS])
    assert not np.any(skymap.first % cell_size(skymap.order))
    assert skymap.probability.sum() == pytest.approx(1)


@pytest.mark.parametrize("name", REAL)
def test_real_maps(shared, name):
    skymap = load_event(shared / "data/skymaps" / name, event_time=DATE_UNIX / 86400 + 40587).skymap
    area50, area90, mean = REAL[name]
    assert_tiles_the_sky(skymap)
    assert (skymap.area_deg2(0.5), skymap.area_deg2(0.9)) == pytest.approx((area50, area90), rel=0.012)
    assert (
        skymap.distmu is None if mean is None else skymap.distance_moments()[0] == pytest.approx(mean, 0.01)
    )


@pytest.mark.parametrize("stem", ["GW190425.bayestar", "S230518h.bilby"])
def test_real_flat_and_multi_order_twins_agree(shared, stem):
    flat, multi = (
        load_event(shared / f"data/skymaps/{stem}.{end}") for end in ("fits.gz", "multiorder.fits")
    )
    assert flat.time_unix == multi.time_unix
    assert len(flat.skymap) <= len(multi.skymap)
    pixels = multi.skymap.locate(np.linspace(0.0005, 0.9995, 1000))
    for layer in ("density", "distmu", "distsigma"):
        a, b = (getattr(event.skymap, layer)[event.skymap.rows_at(pixels)] for event in (flat, multi))
        np.testing.assert_allclose(a, b, rtol=1e-9)


def test_fifty_million_pixels_take_little_memory(shared):
    tracemalloc.start()
    load_event(shared / "data/skymaps/GRB220617A.ipn.fits.gz", event_time="2022-06-17T00:00")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6


def test_every_layout_gives_the_same_map():
    layers = blob(128)
    pixels = np.random.default_rng(0).permutation(12 * 128**2)
    shuffled, ring = ({name: v[pixels] for name, v in each.items()} for each in (layers, as_ring(layers)))
    density = shuffled | {"PROBDENSITY": shuffled["PROB"] / hp.nside2pixarea(128)}
    del density["PROB"]
    for content in (
        fits_bytes(layers),
        fits_bytes(layers, per_row=1024),
        fits_bytes(layers, per_row=3),
        fits_bytes(as_ring(layers), ORDERING="RING"),
        fits_bytes({"UNIQ": 4 * 128**2 + pixels, **density}, ORDERING="NUNIQ"),
        fits_bytes({"UNIQ": 4 * 128**2 + pixels, **shuffled}, ORDERING="NUNIQ"),
        fits_bytes({"PIXEL": pixels, **ring}, ORDERING="RING", NSIDE=128, INDXSCHM="EXPLICIT"),
        Table(layers, meta={"nest": True, "gps_time": 1187008882.4}),
    ):
        skymap = load_event(content).skymap
        np.testing.assert_allclose(skymap.probability, layers["PROB"], rtol=1e-9)
        assert np.array_equal(skymap.distmu, layers["DISTMU"])


def test_a_partial_map_written_by_healpy(tmp_path):
    whole = blob()["PROB"]
    hp.write_map(
        tmp_path / "p.fits", np.where(whole > 1e-4, whole, hp.UNSEEN), nest=True, partial=True, dtype=float
    )
    skymap = load_event(tmp_path / "p.fits", event_time="2027-01-01T00:00").skymap
    assert_tiles_the_sky(skymap)
    assert skymap.rasterise(4) == pytest.approx(whole * (whole > 1e-4) / whole[whole > 1e-4].sum())


@pytest.mark.parametrize("ordering", ["NESTED", "RING"])
def test_merging_keeps_probability_and_distance(monkeypatch, ordering):
    monkeypatch.setattr(patches, "MAX_EXACT_ROWS", 1000)
    layers = blob(256, width_deg=4)
    layers["DISTMU"] += np.random.default_rng(0).normal(0, 30, len(layers["PROB"]))
    layers["PROB"][::7] = 0
    skymap = load_event(
        fits_bytes(as_ring(layers) if ordering == "RING" else layers, ORDERING=ordering)
    ).skymap
    assert_tiles_the_sky(skymap)
    assert len(skymap) < 20_000
    probability = layers["PROB"] / layers["PROB"].sum()
    assert np.abs(skymap.rasterise(8) - probability).sum() < 0.01
    mean, std = distance.moments(layers["DISTMU"], layers["DISTSIGMA"])
    overall = probability @ mean
    expected = overall, np.sqrt(probability @ (std**2 + mean**2) - overall**2)
    assert skymap.distance_moments() == pytest.approx(expected, rel=1e-4)


def test_galactic_maps_are_turned():
    layers = blob(64, width_deg=5)
    event = load_event(fits_bytes(layers, COORDSYS="G"))
    assert_tiles_the_sky(event.skymap)
    pull = event.skymap.probability @ event.skymap.centres
    truth = SkyCoord(40, -25, unit="deg", frame="galactic").icrs.cartesian.xyz.value
    assert separation_deg(pull / np.linalg.norm(pull), truth) < 0.02
    unturned = load_event(fits_bytes(layers)).skymap
    assert event.skymap.area_deg2(0.9) == pytest.approx(unturned.area_deg2(0.9), rel=0.01)
    assert event.skymap.distance_moments() == pytest.approx(unturned.distance_moments(), rel=1e-3)
    assert "Galactic" in event.notes[0]


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lambda b: gzip.compress(gzip.compress(b))]
)
@pytest.mark.parametrize("name", ["S1.fits.gz", "S1.json", "S1.multiorder.fits,1"])
def test_names_and_compression_do_not_mislead(tmp_path, pack, name):
    content = fits_bytes(blob(4))
    (tmp_path / name).write_bytes(pack(content))
    event = load_event(tmp_path / name)
    assert same_maps(event.skymap, load_event(content).skymap)
    assert (event.name, list(event.checksums)) == ("S1", [name])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_map_is_found_behind_an_image_with_unsigned_and_scaled_columns(pack):
    uniq = 4 * 4**FINEST_ORDER + np.array([1, 2], np.uint64)  # too long for a float
    table = fits.BinTableHDU(Table({"UNIQ": uniq, "NOTE": ["a", "b"], "PROB": np.array([0, 2], "i2")}))
    content = io.BytesIO()
    table.header.update({"TSCAL3": 0.25, "TZERO3": 0.25})
    fits.HDUList([fits.PrimaryHDU(np.ones((30, 31))), table]).writeto(content)
    stated = fits.getdata(io.BytesIO(content.getvalue()), 1)["PROB"]
    skymap = load_event(pack(content.getvalue()), event_time="2027-01-01T00:00").skymap
    assert skymap.probability[skymap.rows_at(np.array([1, 2]))] == pytest.approx(stated / stated.sum())


def test_other_names_and_sums_are_noted():
    probability = blob()["PROB"]
    event = load_event(fits_bytes({"T": (100 * probability).astype("f4")}, COORDSYS=None))
    assert event.skymap.rasterise(4) == pytest.approx(probability, abs=1e-8)
    assert all(word in " ".join(event.notes) for word in ("column T", "sum to 100", "equatorial"))


def test_unusable_distances_are_reported():
    layers = blob()
    worst = np.argsort(-layers["PROB"])[:4]
    layers["DISTMU"][worst] = np.inf, np.nan, -np.inf, -500
    event = load_event(fits_bytes(layers))
    share = layers["PROB"][worst[:3]].sum()
    assert event.skymap.share_without_distance() == pytest.approx(share)
    assert event.warnings == (f"{100 * share:.2g}% of the map's probability has no distance.",)
    assert np.isfinite(event.skymap.distance_moments()).all()
    masked = Table.read(io.BytesIO(fits_bytes(layers)))  # astropy masks NaN
    assert same_maps(load_event(masked).skymap, event.skymap)
    layers["DISTMU"][:] = np.inf
    assert load_event(fits_bytes(layers)).skymap.distmu is None


@pytest.mark.parametrize("given", ["40,8", "40 +- 8 Mpc", (40, 8)])
def test_a_distance_can_be_given(given):
    event = load_event(fits_bytes({"PROB": blob()["PROB"]}), distance=given)
    assert event.skymap.distance_moments() == pytest.approx((40, 8), rel=1e-4)
    assert "40 +- 8 Mpc" in event.notes[0]


@pytest.mark.parametrize("given", ["40", "-40,8", "40,8,1", "nan,1", 40, (40, -1)])
def test_a_wrong_distance_is_refused(given):
    with pytest.raises(InputError, match="--distance"):
        load_event("example", distance=given)


def test_the_time_is_found_or_asked_for():
    layers, none = blob(2), {"DATE-OBS": None}
    assert load_event(fits_bytes(layers)).time_unix == DATE_UNIX
    primary = fits_bytes(layers, primary={"DATE-OBS": "2027-03-02T03:10:00.25"}, **none)
    assert load_event(primary).time_unix == DATE_UNIX
    assert load_event(fits_bytes(layers, **none, **{"MJD-OBS": 61466.5})).time_unix == 1803988800
    for date in (None, "2027-03-02", "soon: very"):
        with pytest.raises(InputError, match="--event-time"):
            load_event(fits_bytes(layers, **{"DATE-OBS": date}))
    moved = load_event(fits_bytes(layers), event_time="2027-03-03T03:10:00.25Z")
    assert moved.time_unix == DATE_UNIX + 86400
    assert "same event" in moved.warnings[0]


GOOD = fits_bytes(blob(4))
ONES = np.ones(48)
BROKEN = {
    "empty": b"",
    "no probability": fits_bytes({"PROB": 0 * ONES}),
    "is zero or blank": fits_bytes({"PROB": np.nan * ONES}),
    "negative": fits_bytes({"PROB": np.r_[-1.0, ONES[1:]]}),
    "infinite": fits_bytes({"PROB": np.r_[np.inf, ONES[1:]]}),
    "is in mag": fits_bytes({"EBV": ONES / 48}, units={"EBV": "mag"}),
    "has 47 values": fits_bytes({"PROB": ONES[1:]}),
    "header gives 4": fits_bytes({"PROB": ONES}, NSIDE=4),
    "ORDERING is missing": fits_bytes({"PROB": ONES}, ORDERING=None),
    "COORDSYS is E": fits_bytes({"PROB": ONES}, COORDSYS="E"),
    "overlap": fits_bytes({"UNIQ": np.array([4, 16]), "PROBDENSITY": ONES[:2]}),
    "row 2 is 3": fits_bytes({"UNIQ": np.array([4, 3]), "PROBDENSITY": ONES[:2]}),
    "ends before its data": GOOD[:7000],
    "holds no table": GOOD[:2880],
    "truncated or damaged": gzip.compress(GOOD)[:-200],
    "damaged": gzip.compress(GOOD)[:-8] + bytes(8),
    "NAXIS1": GOOD.replace(b"'1D ", b"'1E ", 1),
    "TFORM1": GOOD.replace(b"'1D ", b"'1Z ", 1),
    "funpack": fits_bytes({"PROB": ONES}, ZTABLE=True),
    "HTML": b"\n<!DOCTYPE html><html><body>404</body></html>",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_broken_maps_are_refused_with_the_cause(tmp_path, cause):
    (tmp_path / "map.fits").write_bytes(BROKEN[cause])
    with pytest.raises(InputError, match=rf"map\.fits: .*{cause}"):
        load_event(tmp_path / "map.fits")


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.fits", tmp_path):
        with pytest.raises(InputError, match=f"Cannot read the event .*{path.name}: "):
            load_event(path)


def test_other_real_files_are_refused(shared):
    others = [*shared.glob("data/dust/*"), *shared.glob("data/galaxies/*"), *shared.glob("data/paper/*.npy")]
    assert len(others) > 10
    for path in others:
        with pytest.raises(InputError, match=rf"{path.name}.*(--dust|catalogue|NumPy|HEALPix sky map)"):
            load_event(path, event_time="2027-01-01T00:00")


def test_cumulative_and_credible_levels_match_a_flat_array():
    skymap = load_event("example").skymap
    order = int(skymap.order.max())
    flat, starts = skymap.rasterise(order), np.arange(12 * 4**order) * cell_size(order)
    assert skymap.rasterise(3) == pytest.approx(hp.ud_grade(flat, 8, order_in="NESTED", power=-2))
    np.testing.assert_allclose(skymap.cumulative(starts), np.cumsum(flat) - flat, atol=1e-10)
    assert skymap.cumulative(SKY_PIXELS) == pytest.approx(1)
    uniform = np.linspace(0, 1, 2001)
    drawn = skymap.locate(uniform)
    assert skymap.cumulative(drawn) == pytest.approx(uniform, abs=1e-9)
    assert skymap.probability[skymap.rows_at(drawn)].min() > 0
    region = skymap.credible_level(starts) < 0.9
    assert flat[region].sum() == pytest.approx(0.9, abs=1e-3)
    assert flat[region].min() >= flat[~region].max()
    assert region.sum() * hp.nside2pixarea(2**order, True) == pytest.approx(skymap.area_deg2(0.9), rel=1e-3)


@pytest.mark.parametrize("sigma_deg", [1 / 3600, 0.1, 5])
@pytest.mark.parametrize("position", [(0, 0), (359.99, -41.8), (10, 90)])
def test_a_circular_map_is_gaussian(position, sigma_deg):
    centre = to_vectors(*position)
    skymap = SkyMap.around(centre, sigma_deg)
    assert_tiles_the_sky(skymap)
    assert skymap.area_deg2(0.9) == pytest.approx(2 * np.pi * np.log(10) * sigma_deg**2, rel=0.02)
    offsets = separation_deg(centre_of(skymap.locate((np.arange(4000) + 0.5) / 4000)), centre)
    assert np.mean(offsets**2) == pytest.approx(2 * sigma_deg**2, rel=0.02)
    assert skymap.credible_level(pixel_of(centre)) < 0.02


def test_a_written_map_follows_the_standard_and_reads_back():
    skymap = load_event("example").skymap
    content = write_skymap(skymap, "S1 \N{GREEK SMALL LETTER ALPHA}'", DATE_UNIX)
    table = Table.read(io.BytesIO(content), mask_invalid=False)
    nside = 2 ** (np.log2(table["UNIQ"]) // 2 - 1).astype(int)
    assert table["PROBDENSITY"] @ hp.nside2pixarea(nside) == pytest.approx(1)
    mu, sigma, norm = table["DISTMU", "DISTSIGMA", "DISTNORM"][np.argmax(table["PROBDENSITY"])]
    r = np.arange(0, 1000, 0.1)
    integral = 0.1 * np.sum(r**2 * np.exp(-0.5 * ((r - mu) / sigma) ** 2)) / (sigma * np.sqrt(2 * np.pi))
    assert norm * integral == pytest.approx(1)
    assert not table["DISTNORM"][np.isinf(table["DISTMU"])].any()
    back = load_event(content)
    assert (back.name, back.time_unix) == ("S1 __", DATE_UNIX)
    assert back.skymap.probability == pytest.approx(skymap.probability)
    assert np.array_equal(back.skymap.distmu, skymap.distmu, equal_nan=True)
