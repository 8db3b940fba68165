import pytest
from small_plans import blobs, quick

import whenwhere
from whenwhere.events import load_event


@pytest.mark.parametrize(
    ("file", "held", "name"),
    [
        ("S240422ed.bayestar.fits", "G476954", "S240422ed"),
        ("map.fits", "S240422ed", "S240422ed"),
        ("S190814bv_update.fits", "GW190814", "S190814bv"),
        ("GW190814.lalinference.fits", "", "GW190814"),
        ("GW200105_162426.fits", "G1", "GW200105_162426"),
        ("bayestar.fits", "G476954", "G476954"),
        ("DES190814abc.fits", "", "DES190814abc"),
    ],
)
def test_the_name_that_people_know_is_preferred(tmp_path, file, held, name):
    (tmp_path / file).write_bytes(blobs(OBJECT=held))
    assert load_event(tmp_path / file).name == name


def test_a_given_name_reaches_the_blocks():
    plan = quick(instrument="vst", name="My event", total_hours=0.5, detections=1)
    assert plan.summary["event"]["name"] == "My event"
    assert "blocks/TOO_My-event_" in next(iter(whenwhere.export(plan, "blocks")))
    with pytest.raises(whenwhere.InputError, match="--name"):
        quick(name="two\nlines")
