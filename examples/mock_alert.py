"""Print a mock alert for a merger that has just happened, to try `whenwhere listen` with no account.

    python examples/mock_alert.py preliminary > inbox/1.json
    python examples/mock_alert.py update --dec -63 > inbox/2.json
    python examples/mock_alert.py retraction > inbox/3.json

The map is a Gaussian on the meridian opposite the Sun, so that it is up at night in any season.
"""

import argparse
import base64
import json
from datetime import UTC, datetime
from typing import Any

from whenwhere.core.sphere import to_vectors
from whenwhere.events import SkyMap, write_skymap


def skymap_text(ra_deg: float, dec_deg: float, merged: datetime, sigma_deg: float = 2.0) -> str:
    """Return a map of a source at 150 Mpc, as an alert carries it."""
    skymap = SkyMap.around(to_vectors(ra_deg, dec_deg), sigma_deg).with_distance(150, 30)
    return base64.b64encode(write_skymap(skymap, "mock", merged.timestamp())).decode()


def midnight_ra_deg(when: datetime) -> float:
    """Return roughly the RA that is highest at midnight. It is 0 at the September equinox."""
    return (when.timetuple().tm_yday - 265) * 360 / 365.25 % 360


def alert(name: str, kind: str, skymap: str | None, merged: datetime, issued: datetime) -> dict[str, Any]:
    """Return an alert in IGWN's layout. A retraction has no map."""
    event = {
        "time": merged.isoformat(),
        "far": 1e-10,
        "significant": True,
        "classification": {"BNS": 0.99, "NSBH": 0.0, "BBH": 0.0, "Terrestrial": 0.01},
        "properties": {"HasNS": 1.0, "HasRemnant": 1.0},
        "skymap": skymap,
    }
    heading = {"superevent_id": name, "alert_type": kind.upper(), "time_created": issued.isoformat()}
    return heading | {"event": None if kind == "retraction" else event}


def main() -> None:
    """Print one alert."""
    now = datetime.now(UTC)
    parser = argparse.ArgumentParser(description="Print a mock alert for a merger that has just happened.")
    parser.add_argument("kind", choices=("preliminary", "initial", "update", "retraction"))
    parser.add_argument("--name", default=f"MS{now:%y%m%d}a", help="one that begins with MS is a mock's")
    parser.add_argument("--dec", type=float, default=-60.0, help="in degrees; the default suits Chile")
    arguments = parser.parse_args()
    merged = now.replace(minute=0, second=0, microsecond=0)
    skymap = skymap_text(midnight_ra_deg(now), arguments.dec, merged)
    print(json.dumps(alert(arguments.name, arguments.kind, skymap, merged, now)))


if __name__ == "__main__":
    main()
