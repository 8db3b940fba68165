"""Models as they are published: POSSIS spectra, and tables of absolute magnitudes."""

import gzip

import numpy as np
import pytest
from small_plans import quick
from sources import flux, magnitude, sources

from whenwhere.core.errors import InputError
from whenwhere.models import load_model

R_HZ = 2.99792458e17 / 617
CURVE = "# t[days] g r i\n0.2 -13.0 -13.2 -13.1\n1.0 -15.5 -15.8 -15.9\n4.0 -12.5 -13.9 -14.6\n"


def absolute(model, days, nm=617, **binary):
    return magnitude(flux(model, days, 2.99792458e17 / nm, **binary), 1e-5)


def spectra(scale=1.0):
    """Two angles, the second twice as bright. In mJy at 100 Mpc, the first is days times microns."""
    angstrom, days = np.arange(2000.0, 20000, 50), np.arange(1, 11) / 2
    rows = np.outer(angstrom / 1e4 * 2.99792458e6 / angstrom**2, days) * scale
    lines = (" ".join(map(str, row)) for twice in (1, 2) for row in np.c_[angstrom, twice * rows])
    return "\n".join([f"2 \n{len(angstrom)} \n10 0.25 5.25 ", *lines, ""]).encode()


@pytest.mark.parametrize(
    ("name", "theta_deg", "day", "expected"),
    [
        ("mej0.04_phi30_T5.0e+03", 90, 1.0, -13.99),
        ("mej0.04_phi30_T5.0e+03", 0, 1.0, -15.47),
        ("mejdyn0.005_mejwind0.050_phi0", 70, 1.1, -16.45),
        ("mejdyn0.001_mejwind0.010_phi90", 10, 1.1, -13.91),
    ],
)
def test_real_spectra_give_their_magnitudes(shared, name, theta_deg, day, expected):
    model = load_model(shared / f"data/possis/nph1.0e+06_{name}.txt")
    assert absolute(model, [day], theta_deg=theta_deg) == pytest.approx(expected, abs=0.03)


def test_spectra_are_linear_in_the_cosine_redshifted_and_dark_outside_their_times():
    model, hz = load_model(spectra()), 2.99792458e14
    assert flux(model, [2.2], hz, theta_deg=[90, 60, 0])[:, 0] == pytest.approx([2.2, 3.3, 4.4], rel=1e-3)
    assert flux(model, [0.49, 0.5, 5, 5.01], hz, theta_deg=90)[0] == pytest.approx([0, 0.5, 5, 0], rel=1e-3)
    # The flux gains 1 + z, and the time and the wavelength each lose it.
    assert flux(model, [2], hz, theta_deg=90, redshift=0.25) == pytest.approx(2 / 1.25, rel=1e-3)
    assert not flux(model, [2], 1.4e9).any()
    with pytest.raises(InputError, match="outside the spectra"):
        flux(model, [2], 1e13)


@pytest.mark.parametrize("title", [b"2019 grid, phi = 30\n\n", b"# POSSIS\r\n# 11 angles\r\n"])
def test_a_title_above_the_spectra_is_passed_over(title):
    assert flux(load_model(title + spectra()), [2], 2.99792458e14, theta_deg=90) == pytest.approx(2, rel=1e-3)


def test_a_folder_is_equally_likely_files_and_the_plan_says_what_it_left_out(tmp_path):
    (tmp_path / "a.txt").write_bytes(spectra(3).replace(b"\n", b"\r\n"))
    (tmp_path / "b.txt.gz").write_bytes(gzip.compress(spectra()))
    (tmp_path / "README.md").write_text("Cite the papers.")
    model = load_model(tmp_path)
    drawn = sources(model, 4, theta_deg=90) | {"variant": model.priors["variant"].ppf(np.linspace(0, 1, 4))}
    assert model.flux(drawn, np.ones(1), 2.99792458e14)[:, 0] == pytest.approx([1, 1, 3, 3], rel=1e-3)
    summary = quick(model=str(tmp_path), total_hours=0.2, exposure=100).summary
    assert summary["p_detect"] > 0 and "README.md" in " ".join(summary["assumptions"])
    assert "begin at 0.5 days" in " ".join(summary["warnings"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:9000], "cut short"),
        (lambda text: text.replace(b"2050.0", b"oops"), "only numbers"),
        (lambda text: text.replace(b"\n2050.0", b"\nnan"), "must be finite"),
        (lambda text: text.replace(b"0.25 5.25", b"5.25 0.25"), "rising times"),
    ],
)
def test_damaged_spectra_name_the_cause(damage, message):
    with pytest.raises(InputError, match=message):
        load_model(damage(spectra()))


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        CURVE.upper(),
        "time_h,ztfg,M_r,i_mag\n4.8,-13,-13.2,-13.1\n24,-15.5,-15.8,-15.9\n96,-12.5,-13.9,-14.6",
        "phase;band;mag\n0,2;g;-13\n1;g;-15,5\n4;g;-12,5\n0,2;r;-13,2\n1;r;-15,8\n4;r;-13,9",
    ],
)
def test_magnitudes_come_back_as_they_were_written(text):
    model = load_model(text.encode())
    assert absolute(model, [0.21, 1, 4], 481)[0] == pytest.approx([-13.076, -15.5, -12.5], abs=1e-3)
    assert absolute(model, [1, 2])[0] == pytest.approx([-15.8, -14.85])


def test_gwemopts_table(shared):
    path = shared / "data/lightcurves/Bulla_mejdyn0.005_mejwind0.050_phi45_45.6.dat"
    days, *bands = np.loadtxt(path)[:30].T
    for nm, expected in zip((354, 481, 617, 752, 866, 1000, 1235, 1662, 2159), bands, strict=True):
        assert absolute(load_model(path), days, nm)[0] == pytest.approx(expected)


def test_unused_columns_and_blanks_are_named():
    text = b"t,g,r,r_err\n1,-15,-15,0.1\n2,,-14,0.1\n3,-13,-13,0.1"
    notes = " ".join(quick(model=text, total_hours=0.2, exposure=100).summary["assumptions"])
    assert all(words in notes for words in ("not used: r_err", "1 blank magnitude", "read as days"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,r\n1,17.5\n2,18", "not absolute magnitudes"),
        ("t,r\n57982.5,-15\n57983.5,-14", "days since the merger"),
        ("t,K (Vega)\n1,-15\n2,-14", "Give absolute AB"),
        ("t,y,Y\n1,-15,-16\n2,-14,-15", "are one band"),
        ("t,band,mag\n1,F444W,-15\n2,F444W,-14", "F444W"),
    ],
)
def test_bad_magnitudes_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        load_model(text.encode())
