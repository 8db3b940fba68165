"""Small sky maps and sample tables, made for the tests of the event readers."""

import io

import numpy as np
from astropy.io import fits

DATE = "2027-03-02T03:10:00.250"
DATE_UNIX = 1803957000.25


def fits_bytes(columns, *, per_row=1, primary=None, units=None, **cards):
    """A FITS table of these columns. A card given as None is left out."""
    cards = {"ORDERING": "NESTED", "COORDSYS": "C", "DATE-OBS": DATE} | cards
    table = fits.BinTableHDU.from_columns(
        fits.ColDefs(
            [
                fits.Column(
                    name,
                    f"{per_row}{ {'float64': 'D', 'float32': 'E', 'int64': 'K'}[values.dtype.name] }",
                    unit=(units or {}).get(name),
                    array=values.reshape(-1, per_row),
                )
                for name, values in columns.items()
            ]
        ),
        fits.Header({key: value for key, value in cards.items() if value is not None}),
    )
    content = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary or {})), table]).writeto(content)
    return content.getvalue()


def sample_columns(count=600, seed=0):
    """Samples in bilby's names and units, about RA 57, Dec -17 deg."""
    random = np.random.default_rng(seed)
    return {
        "ra": random.normal(1.0, 0.03, count),
        "dec": random.normal(-0.3, 0.03, count),
        "luminosity_distance": random.normal(200, 20, count),
        "theta_jn": np.arccos(random.uniform(-1, 1, count)),
        "mass_1": random.uniform(1.5, 1.7, count),
        "mass_2": random.uniform(1.2, 1.4, count),
        "geocent_time": np.full(count, 1187008882.43),
    }


def text_bytes(columns):
    content = io.BytesIO()
    np.savetxt(content, np.column_stack(list(columns.values())), header=" ".join(columns), comments="")
    return content.getvalue()


def same_maps(a, b):
    parts = "first", "order", "probability", "distmu", "distsigma"
    pairs = ((getattr(a, part), getattr(b, part)) for part in parts)
    return all(x is y or np.array_equal(x, y, equal_nan=True) for x, y in pairs)
