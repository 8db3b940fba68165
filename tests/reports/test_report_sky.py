"""The sky plot, judged against WCS projections and by the pixels that it draws."""

import io

import matplotlib
import numpy as np
import pytest
from astropy.wcs import WCS
from PIL import Image

from whenwhere.core.sphere import centre_of, separation_deg, to_radec, to_vectors
from whenwhere.events.event import load_event
from whenwhere.events.skymap import SkyMap
from whenwhere.instruments.footprints import HealpixPixel, Rectangle
from whenwhere.reports.sky_plot import SkyPlot
from whenwhere.reports.style import new_axes, new_figure, png
from whenwhere.reports.views import View, WholeSky, views_of
from whenwhere.scoring.measurements import index_directions, inside


def pixels_of(figure):
    return np.asarray(Image.open(io.BytesIO(png(figure))).convert("RGB")).astype(int)


def blobs(*positions):
    probability = sum(SkyMap.around(to_vectors(*each), 3).rasterise(6) for each in positions) / len(positions)
    return SkyMap(np.arange(len(probability)) << 46, np.full(len(probability), 6), probability)


@pytest.mark.parametrize(
    "kind, code, centre",
    [
        (View, "ZEA", (0, -30)),
        (View, "ZEA", (200, 88)),
        (WholeSky, "AIT", (180, 0)),
        (WholeSky, "AIT", (30, 0)),
    ],
)
def test_projections_are_those_of_wcs_with_east_to_the_left(kind, code, centre):
    view, wcs = kind(to_vectors(*centre), 1, 1), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = [f"RA---{code}", f"DEC--{code}"], centre
    wcs.wcs.cdelt, wcs.wcs.crpix = np.degrees([-1, 1]), [0, 0]
    xyz = centre_of(np.arange(768), 3)
    xyz = xyz[np.abs((to_radec(xyz)[0] - centre[0]) % 360 - 180) > 0.1]
    assert view.project(xyz) == pytest.approx(wcs.wcs_world2pix(np.column_stack(to_radec(xyz)), 1), abs=1e-6)
    assert separation_deg(view.directions(view.project(xyz)), xyz).max() < 1e-6


@pytest.mark.parametrize("positions", [[(0, 10)], [(40, 90)], [(10, 40), (190, -40)]])
def test_each_lobe_has_a_close_view_of_its_own(positions):
    views = views_of(blobs(*positions))
    assert sorted(view.holds(to_vectors(*np.transpose(positions))).argmax() for view in views) == [
        *range(len(positions))
    ]
    assert all(6.4 < np.degrees(view.half_width) < 10 for view in views)  # 90% is within 2.15 sigma


@pytest.mark.parametrize("name", ["S190426c.lalinference", "S230529ay.bayestar", "Swift742338069.bat"])
def test_views_hold_the_credible_region_and_any_stray_field(shared, name):
    skymap = load_event(shared / "data/skymaps" / f"{name}.multiorder.fits", event_time="2027-01-01").skymap
    xyz = centre_of(skymap.locate(np.random.default_rng(0).random(2000)))
    assert np.any([view.holds(xyz) for view in views_of(skymap)], axis=0).mean() > 0.88
    assert any(view.holds(-xyz[0]) for view in views_of(skymap, -xyz[:1], 1))


def test_the_whole_sky_is_not_cut_through_the_region():
    xyz = to_vectors(np.linspace(-100, 100, 50), 10)
    assert np.abs(np.diff(View.around(xyz).project(xyz)[:, 0])).max() < 0.1


@pytest.mark.parametrize(
    "footprint, centre, roll_deg",
    [(Rectangle(8, 3), (359, -40), 0), (Rectangle(8, 3), (100, 89), 30), (HealpixPixel(3), (10, 60), 0)],
)
def test_a_footprint_is_painted_where_the_scorer_says_it_sees(footprint, centre, roll_deg):
    centre, roll_deg = to_vectors(*centre)[None], np.array([roll_deg])
    view = View(centre[0], 0.2, 0.2)
    plot = SkyPlot(blobs((200, 0)), [view])
    plot.footprints(footprint, centre, "red", roll_deg, fill=1)
    image, xy = pixels_of(plot.figure), np.random.default_rng(1).uniform(-0.19, 0.19, (5000, 2))
    column, row = plot.panels[0].axes.transData.transform(xy).astype(int).T
    painted = image[-1 - row, column, 0] - image[-1 - row, column, 2] > 128
    seen = np.isin(
        np.arange(len(xy)), inside(footprint, centre, index_directions(view.directions(xy)), roll_deg)[1]
    )
    assert (painted & seen).sum() > 0.92 * (painted | seen).sum() > 100


def test_contours_of_a_gaussian_are_at_the_analytic_radii():
    centre = to_vectors(0.5, -20)
    panel = SkyPlot(SkyMap.around(centre, 2)).panels[0]
    contours = [each for each in panel.axes.collections if hasattr(each, "levels")]
    for contour, credible in zip(contours, (0.5, 0.9), strict=True):
        radii_deg = separation_deg(panel.view.directions(contour.get_paths()[0].vertices), centre)
        assert radii_deg == pytest.approx(2 * np.sqrt(-2 * np.log(1 - credible)), abs=0.15)


@pytest.mark.parametrize("centre", [(0, 0), (120, -85), (359.99, 45)])
def test_tick_labels_tell_the_truth(centre):
    view = View(to_vectors(*centre), 0.2, 0.2)
    axes = SkyPlot(blobs(centre), [view]).panels[0].axes
    for which, axis in enumerate((axes.xaxis, axes.yaxis)):
        xy = np.full((len(axis.get_ticklocs()), 2), -0.2)
        xy[:, which] = axis.get_ticklocs()
        named = [
            float(label.get_text()[:-1].replace("\N{MINUS SIGN}", "-")) for label in axis.get_ticklabels()
        ]
        assert named or abs(centre[1]) > 80
        assert np.abs((to_radec(view.directions(xy))[which] - named + 180) % 360 - 180).max(initial=0) < 0.02


@pytest.mark.filterwarnings("error")
def test_names_are_drawn_as_text_whatever_the_users_settings():
    def drawn():
        figure = new_figure()
        new_axes(figure, title="$\\bad$ \\$ 100% a_b 望遠鏡\x00").set(xticks=[], yticks=[])
        return png(figure)

    usual = drawn()
    with matplotlib.rc_context({"text.usetex": True}):
        assert drawn() == usual
