"""Alerts: the JSON and Avro notices of the IGWN user guide, and VOEvents."""

import base64
import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .inputs import Input

_YEAR_S = 365.25 * 86400


@dataclass(frozen=True)
class Alert:
    """What an alert says of its event, beyond when and where.

    Attributes
    ----------
    kind : str
        In lower case: "preliminary", "update", "retraction" and so on, or "notice" if it does not say.
    far_hz : float or None
        The false-alarm rate.
    classification, properties : mapping
        Probabilities by name: BNS, NSBH, BBH, Terrestrial; HasNS, HasRemnant, HasMassGap.
    mock : bool
        Whether this is a test, an injection or a simulation.
    merger : bool
        Whether it is a gravitational-wave alert from a search for mergers.
    chirp_mass
        Its ``mchirp_source`` as it stands, or None.
    """

    kind: str
    far_hz: float | None = None
    classification: Mapping[str, float] = field(default_factory=dict)
    properties: Mapping[str, float] = field(default_factory=dict)
    mock: bool = False
    merger: bool = False
    chirp_mass: Any = None


@dataclass(frozen=True)
class ErrorCircle:
    """A position, and the radius that holds a share of the probability."""

    ra_deg: float
    dec_deg: float
    radius_deg: float
    share: float

    @property
    def sigma_deg(self) -> float:
        """The deviation of the Gaussian that fits, and at least a tenth of an arcsecond."""
        return max(self.radius_deg / math.sqrt(-2 * math.log(1 - self.share)), 0.1 / 3600)


@dataclass(frozen=True)
class Notice:
    """One alert as it was written. ``where`` is a FITS map, the URL of one, or a circle."""

    name: str
    time: str | None
    alert: Alert
    where: bytes | str | ErrorCircle | None
    combined: bool = False


def is_mock_name(name: str) -> bool:
    """Whether this is GraceDB's name for a mock or test superevent."""
    return bool(re.fullmatch(r"[MT]S\d{6}[a-z]+", name))


def is_igwn(document: Any) -> bool:
    """Whether a JSON document or an Avro record is an IGWN alert."""
    return isinstance(document, dict) and ("superevent_id" in document or "alert_type" in document)


def read_avro(file: Input) -> Notice:
    """Read an Avro container that holds one IGWN alert."""
    import fastavro

    stream = io.BytesIO(file.read())
    try:
        records: Any = fastavro.reader(stream)
        record, another = next(records), next(records, None)
    except Exception as error:  # fastavro has no error class of its own for damaged data
        raise file.error("this Avro file is truncated or damaged. Save the whole message again.") from error
    if not is_igwn(record) or another is not None:
        raise file.error("this Avro file is not one IGWN alert. Save one alert to a file.")
    return read_igwn(record, file)


def read_igwn(record: Mapping[str, Any], file: Input) -> Notice:
    """Read an IGWN alert, preferring the map that is combined with another observatory's."""
    event, external = (_section(record, key, file) for key in ("event", "external_coinc"))
    name = str(record.get("superevent_id") or "").encode(errors="replace").decode()
    combined = external.get("combined_skymap")
    alert = Alert(
        _kind(record.get("alert_type")),
        _number(event.get("far")),
        _probabilities(_section(event, "classification", file)),
        _probabilities(_section(event, "properties", file)),
        mock=is_mock_name(name) or event.get("search") == "MDC",
        merger=bool(name) and event.get("group") != "Burst",
        chirp_mass=event.get("mchirp_source"),
    )
    skymap = combined or event.get("skymap") or None
    if skymap is not None and not isinstance(skymap, bytes):
        try:
            skymap = base64.b64decode(skymap)
        except (TypeError, ValueError) as error:
            raise file.error("the alert's sky map is not valid base64. Save the alert again.") from error
    return Notice(name, str(event.get("time") or "") or None, alert, skymap, combined=bool(combined))


def read_voevent(file: Input) -> Notice:
    """Read a VOEvent that names a map, gives a position with an error radius, or retracts."""
    root = _parse_xml(file)
    params = {param.get("name", "").lower(): param for param in root.iterfind(".//{*}Param")}
    values = {name: _value(param) for name, param in params.items()}
    flags = {name for name, value in values.items() if value.lower() in ("1", "true")}
    cites = {citation.get("cite") for citation in root.iterfind(".//{*}EventIVORN")}
    retracted = "retraction" in flags | cites or "def_not_a_grb" in flags
    name = values.get("graceid") or root.get("ivorn", "").partition("#")[2]
    far_hz = _number(values.get("far"))
    if far_hz is not None and "yr" in params["far"].get("unit", ""):
        far_hz /= _YEAR_S
    alert = Alert(
        "retraction" if retracted else _kind(values.get("alerttype")),
        far_hz,
        _probabilities(_group(root, "classification")),
        _probabilities(_group(root, "properties")),
        mock=root.get("role") == "test" or is_mock_name(name) or bool(flags & {"test", "hardwareinj"}),
        merger="graceid" in values and values.get("group") != "Burst",
    )
    time = (root.findtext(".//{*}ISOTime") or "").strip() or None
    combined = values.get("joint_skymap_fits")
    url = combined or values.get("skymap_fits") or values.get("healpix_url")
    where = None if alert.kind == "retraction" else url or _circle(root, values, file)
    return Notice(name, time, alert, where, combined=bool(combined))


def _parse_xml(file: Input) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(file.text().lstrip())
    except DefusedXmlException as error:
        raise file.error("it defines XML entities, which no VOEvent needs. Remove its DOCTYPE.") from error
    except (ElementTree.ParseError, LookupError, UnicodeError) as error:
        raise file.error(f"this XML is truncated or damaged ({error}). Save the alert again.") from error
    if (tag := root.tag.rpartition("}")[2]) != "VOEvent":
        raise file.error(f"this XML holds a {tag[:40]}, not a VOEvent. Give an alert or a sky map.")
    return root


def _circle(root: Any, values: Mapping[str, str], file: Input) -> ErrorCircle | None:
    if (position := root.find(".//{*}Position2D")) is None:
        return None
    ra, dec, radius = (_number(position.findtext(f".//{{*}}{tag}")) for tag in ("C1", "C2", "Error2Radius"))
    if (
        position.get("unit", "deg") != "deg"
        or (position.findtext("{*}Name1") or "RA").strip().upper() != "RA"
    ):
        raise file.error("the alert's position is not RA and Dec in degrees. Give a sky map.")
    if (
        ra is None
        or dec is None
        or radius is None
        or abs(ra) > 360
        or abs(dec) > 90
        or not 0 <= radius <= 180
    ):
        raise file.error("the alert's C1, C2 or Error2Radius is missing or out of range. Give a sky map.")
    if ra == dec == radius == 0:  # how GCN writes that there is no position
        return None
    # VOEvent does not say what the radius holds. IceCube does; otherwise take the wider common meaning.
    return ErrorCircle(ra, dec, radius, 0.9 if _number(values.get("src_error_90")) == radius else 0.68)


def _value(param: Any) -> str:
    return str(param.get("value") or param.findtext("{*}Value") or "").strip()


def _group(root: Any, name: str) -> dict[str, str]:
    groups = (g for g in root.iterfind(".//{*}Group") if name in f"{g.get('type')} {g.get('name')}".lower())
    return {param.get("name", ""): _value(param) for group in groups for param in group.iterfind("{*}Param")}


def _section(record: Mapping[str, Any], key: str, file: Input) -> Mapping[str, Any]:
    section = record.get(key) or {}
    if not isinstance(section, dict):
        raise file.error(f"the alert's {key!r} is not laid out as in an IGWN alert. Save the alert again.")
    return section


def _kind(text: Any) -> str:
    return re.sub("[^a-z]", "", str(text or "").lower()) or "notice"


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _probabilities(values: Mapping[str, Any]) -> dict[str, float]:
    return {str(name): number for name, value in values.items() if (number := _number(value)) is not None}
