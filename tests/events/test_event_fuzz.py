"""Damaged files of every kind give a sound event or an InputError, and nothing else."""

import base64
import gzip
import io
import json

import h5py
import numpy as np
import pytest
from astropy.table import Table
from event_files import DATE, fits_bytes, sample_columns, text_bytes
from hypothesis import given, settings
from hypothesis import strategies as st

from whenwhere.core.errors import InputError
from whenwhere.events import load_event

LAYERS = {"PROB": np.arange(48.0), "DISTMU": np.linspace(-50, 200, 48), "DISTSIGMA": np.full(48, 9.0)}
MAP = fits_bytes({"UNIQ": 16 + np.arange(48), **LAYERS}, ORDERING="NUNIQ")
ALERT = {"alert_type": "UPDATE", "event": {"time": DATE, "skymap": base64.b64encode(MAP).decode()}}
VOEVENT = (
    f"<VOEvent><ISOTime>{DATE}</ISOTime>"
    "<Position2D><C1>10</C1><C2>20</C2><Error2Radius>9</Error2Radius></Position2D></VOEvent>"
)


def hdf5_bytes():
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file["run/posterior_samples"] = Table(sample_columns(5)).as_array()
    return content.getvalue()


EVENTS = [MAP, gzip.compress(MAP, mtime=0), fits_bytes(LAYERS, per_row=4, ORDERING="RING")]
EVENTS += [json.dumps(ALERT).encode(), VOEVENT.encode()]
SAMPLES = [text_bytes(sample_columns(5)), hdf5_bytes()]
PATCHES = st.sampled_from([b"0", b"-1", b"9e99", b"nan", b"\x7f\xf0", b"\xff\xff"]) | st.binary(max_size=3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150)
@given(st.sampled_from(EVENTS + SAMPLES), st.integers(0, 2**16), PATCHES)
def test_damage_is_read_or_refused(whole, place, patch):
    filled = [at for at, byte in enumerate(whole) if byte not in b" \0"]
    at = filled[place % len(filled)]
    damaged = whole[:at] + (patch + whole[at + len(patch) :] if patch else b"")
    try:
        event = load_event(MAP, samples=damaged) if whole in SAMPLES else load_event(damaged)
    except InputError as error:
        assert "given as bytes" in str(error)
    else:
        assert event.skymap.probability.sum() == pytest.approx(1)
        assert np.isfinite(event.time_unix)


def test_a_damaged_hdf5_number_type_does_not_crash_the_interpreter():
    bias = (1023).to_bytes(4, "little")
    before, after = hdf5_bytes().split(b"luminosity_distance")
    damaged = before + b"luminosity_distance" + after.replace(bias, (5000).to_bytes(4, "little"), 1)
    with pytest.raises(InputError, match="luminosity_distance does not hold one number"):
        load_event(damaged)


def test_a_named_hdf5_type_is_not_taken_for_a_table():
    content = io.BytesIO(hdf5_bytes())
    with h5py.File(content, "a") as file:
        file["type"] = file["run/posterior_samples"].dtype
    assert load_event(MAP, samples=content.getvalue()).samples.analysis == "run"
