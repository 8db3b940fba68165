import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck15
from astropy.table import Table

from whenwhere.catalogues.galaxies import read_galaxies
from whenwhere.core.errors import InputError
from whenwhere.formats import text_tables


def read(text, **options):
    return read_galaxies(text.encode(), **options)


def test_2mrs(shared):
    path = shared / "data/galaxies/2MRS.tully2015.csv"
    galaxies, table = read_galaxies(path), Table.read(path)
    np.testing.assert_allclose(
        galaxies.xyz.T, SkyCoord(table["ra"], table["dec"], unit="deg").cartesian.xyz, atol=1e-12
    )
    np.testing.assert_allclose(galaxies.weight, 10 ** table["log10_lum_k"], rtol=1e-5)
    assert galaxies.distance_mpc[galaxies.name == b"PGC45657"].tolist() == [47.71]


def test_clu_and_glade_2(shared):
    clu = read_galaxies(shared / "data/galaxies/CLU.mini.hdf5")
    assert (len(clu), clu.weighted_by) == (92, "stellar mass")
    assert clu.weight[0] == pytest.approx(3.41277e10, rel=1e-5)
    glade = read_galaxies(shared / "data/galaxies/GLADE2.GW190814-region.csv")
    assert (len(glade), glade.name[0]) == (2000, b"ESO474-026")
    assert not any(b"'" in name or b"--" in name for name in glade.name)


def test_glade_plus_with_and_without_its_header(shared, monkeypatch):
    path = shared / "data/galaxies/GLADEplus.head.csv"
    headed = read_galaxies(path)
    assert (len(headed), headed.name[1], headed.weight[1]) == (100, b"NGC4548", pytest.approx(3e9, rel=1e-5))
    assert "1 row(s) with no distance" in headed.notes[0]
    monkeypatch.setattr(text_tables, "PART_CELLS", 100)
    rows = [line.split(",") for line in path.read_text().splitlines()[1:]]
    bare = read("\n".join(" ".join(cell or "null" for cell in row) for row in rows))
    for column in ("xyz", "distance_mpc", "weight", "name"):
        np.testing.assert_array_equal(getattr(bare, column), getattr(headed, column))


def test_glade_2_without_a_header_and_its_quasars():
    row = "45657 null null null null {} 197.4 -23.4 40.0 null 0.009 13.4" + " null" * 10 + "\n"
    galaxies = read(row.format("G") + row.format("Q"))
    assert (galaxies.name.tolist(), galaxies.distance_mpc.tolist()) == ([b"PGC45657"], [40])
    assert galaxies.weight[0] == pytest.approx(10 ** (0.4 * (5.44 - 13.4)) * (40e6 / 10) ** 2, rel=1e-5)
    assert "1 quasars" in galaxies.notes[0]


def test_redshift_stands_in_for_a_missing_distance():
    galaxies = read("ra,dec,dist (kpc),z\n1,2,5000,0.3\n1,2,,0.01\n1,2,-99,0.5\n1,2,,-0.001")
    assert galaxies.distance_mpc == pytest.approx(
        [5, *Planck15.luminosity_distance([0.01, 0.5]).value], rel=2e-3
    )
    assert galaxies.name.tolist() == [b"line2", b"line3", b"line4"]
    assert galaxies.weight.tolist() == [1, 1, 1]


def test_a_missing_mass_comes_from_light_or_else_the_median():
    galaxies = read("ra,dec,dist,mass,kmag\n1,2,10,1e9,10\n1,2,10,,7.5\n1,2,20,0,10\n1,2,10,-99,99")
    assert galaxies.weight == pytest.approx([1e9, 1e10, 4e9, 4e9], rel=1e-5)
    assert "2 from their K-band" in galaxies.notes[0] and "1 as the median" in galaxies.notes[0]


@pytest.mark.parametrize("name, values", [("M_Ks", "-25 -20"), ("Ksmag", "10 15"), ("K_abs", "-25 -20")])
def test_the_values_tell_an_absolute_magnitude_from_an_apparent_one(name, values):
    rows = "".join(f"1,2,1e5,{value}\n" for value in values.split())
    assert read(f"ra,dec,dist_kpc,{name}\n{rows}").weight == pytest.approx(
        10 ** (0.4 * (3.27 + np.array([25, 20]))), rel=1e-5
    )


def test_a_measure_is_not_called_absent_while_a_column_is_unused():
    absent, unused = read("ra,dec,dist,heft\n1,2,10,1e9").notes
    assert "unless in an unused column (heft)" in absent and unused.endswith("not used: heft.")


def test_galactic_latitude_is_not_a_magnitude():
    assert read("ra,dec,dist,l,b\n1,2,10,100,20").weighted_by == "equal weights"


def test_a_cut_in_distance_may_leave_nothing():
    text = "name,ra,dec,dist,mass\nCafé,1,2,10,1e9\nfar,1,2,500,1e9"
    assert read(text, max_distance_mpc=100).name.tolist() == [b"Cafe"]
    assert "1 galaxies beyond 100 Mpc" in read(text, max_distance_mpc=100).notes[0]
    assert read(text, max_distance_mpc=1).xyz.shape == (0, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra,dec,range\n1,2,3", "no column 'distance_mpc' .or redshift.*range"),
        ("ra,dec,dist\n1,2,3\n1,,3", "line 3: dec"),
        ("ra,dec,dist\n1,2,4e7", "line 2: .*too far"),
        ("ra,dec,z\n1,2,17.5", "line 2: .*too large for a redshift"),
        ("ra,dec,dist,mass\n1,2,3,9.5\n1,2,3,10\n1,2,3,11", "like logarithms"),
        ("ra,dec,dist,mass_msun\n1,2,3,9.5\n1,2,3,10\n1,2,3,11\n1,2,3,2e10", "like logarithms"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_logarithms_are_not_taken_for_masses_in_glades_unit():
    def catalogue(*masses):
        return "ra,dec,dist,M*\n" + "".join(f"1,2,40,{mass}\n" for mass in masses)

    assert read(catalogue(0.3, 6, 9, 11, 40)).weight[2] == pytest.approx(9e10, rel=1e-5)
    with pytest.raises(InputError, match="look like logarithms"):
        read(catalogue(4.1, 9.5, 10.2, 10.8, 11))
    assert read(catalogue(9, 11).replace("M*", "log_M*")).weight[0] == pytest.approx(1e9, rel=1e-5)


def test_advice_to_rename_a_column_gives_the_unit():
    with pytest.raises(InputError, match=r"distance_Mly.*must then be in Mpc"):
        read("ra,dec,distance_Mly\n1,2,130")
