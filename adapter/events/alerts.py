"""Recognising an alert of any format, and reading the JSON and Avro of the IGWN user guide."""

import io
from collections.abc import Mapping
from typing import Any

from ..formats.documents import parse_json
from .gcn import is_gcn, read_gcn
from .inputs import Input
from .notices import (
    Alert,
    Notice,
    as_flag,
    as_kind,
    as_number,
    as_probabilities,
    as_text,
    embedded_map,
    first_time,
    is_mock_name,
    section,
)
from .voevents import read_voevent

__all__ = ["Alert", "Notice", "notice_in", "read_notice"]


def read_notice(source: Any) -> Notice:
    """Read an alert from a path, bytes or the mapping that a Kafka client hands over. Nothing is fetched.

    Examples
    --------
    >>> notice = read_notice({"id": ["7"], "record_number": 2, "healpix_url": "https://example.org/7.fits"})
    >>> notice.name, notice.alert.record_number, notice.url
    ('7', 2, 'https://example.org/7.fits')
    """
    document: Any
    if isinstance(source, Mapping):
        file, document = Input("the alert given as a mapping", b""), source
    elif (file := Input.of(source, "alert")).kind() == "xml":
        return read_voevent(file)
    elif file.kind() == "avro":
        document = _avro_record(file)
    else:
        document = parse_json(file.text(), file.name) if file.kind() == "json" else None
    if (notice := notice_in(document, file)) is None:
        raise file.error("this is not an alert. Give one from IGWN or GCN, as JSON, Avro or a VOEvent.")
    return notice


def notice_in(document: Any, file: Input) -> Notice | None:
    """Return the alert that a JSON document or an Avro record is, or None if it is something else."""
    if not isinstance(document, Mapping):
        return None
    if "json-schema.org" in as_text(document.get("$schema")):
        raise file.error("this is a JSON Schema, which describes notices and is not one. Give a notice.")
    if "superevent_id" in document or ("alert_type" in document and "event" in document):
        return _read_igwn(document, file)
    return read_gcn(document, file) if is_gcn(document) else None


def _avro_record(file: Input) -> Any:
    import fastavro

    stream = io.BytesIO(file.read())
    try:
        records: Any = fastavro.reader(stream)
        record, another = next(records), next(records, None)
    except Exception as error:  # fastavro has no error class of its own for damaged data
        raise file.error("this Avro file is truncated or damaged. Save the whole message again.") from error
    if another is not None:
        raise file.error("this Avro file is not one IGWN alert. Save one alert to a file.")
    return record


def _read_igwn(record: Mapping[str, Any], file: Input) -> Notice:
    """Read an IGWN alert, preferring the map that is combined with another observatory's."""
    event, external = (section(record, key, file) for key in ("event", "external_coinc"))
    name, combined = as_text(record.get("superevent_id")), external.get("combined_skymap")
    alert = Alert(
        as_kind(record.get("alert_type")),
        as_number(event.get("far")),
        as_probabilities(section(event, "classification", file)),
        as_probabilities(section(event, "properties", file)),
        mock=is_mock_name(name) or event.get("search") == "MDC",
        merger=bool(name) and event.get("group") != "Burst",
        chirp_mass=event.get("mchirp_source"),
        issued_unix=first_time(record.get("time_created")),
        significant=as_flag(event.get("significant")),
    )
    skymap = embedded_map(combined or event.get("skymap"), file)
    return Notice(name, as_text(event.get("time")) or None, alert, skymap, combined=bool(combined))
