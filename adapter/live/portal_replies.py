"""The parts of SkyPortal's replies that we read, under its own names for them."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import AliasChoices, Field

from .services import Reply

T = TypeVar("T")


class Success(Reply, Generic[T]):
    status: Literal["success"]
    data: T


class Refusal(Reply):
    message: str


class Page(Reply, Generic[T]):
    rows: list[T] = Field(validation_alias=AliasChoices("events", "observations", "requests"))
    total: int = Field(alias="totalMatches")


class Localization(Reply):
    id: int
    localization_name: str
    created_at: datetime


class GcnEvent(Reply):
    id: int
    dateobs: str
    aliases: list[str] | None = None
    trigger_id: str | int | None = None


class GcnEventDetails(Reply):
    tags: list[str] | None = None
    localizations: list[Localization]


class PortalAllocation(Reply):
    id: int
    instrument_id: int


class InstrumentField(Reply):
    field_id: int
    ra: float
    dec: float
    reference_filters: list[str] | None = None


class PortalSite(Reply):
    lat: float | None = None
    lon: float | None = None


class Instrument(Reply):
    name: str
    filters: list[str]
    fields: list[InstrumentField] | None = None
    region: str | None = None
    telescope: PortalSite | None = None


class Observation(Reply):
    obstime: str
    filt: str
    field: InstrumentField
    exposure_time: float | None = None
    limmag: float | None = None
    processed_fraction: float | None = None


class StoredPlan(Reply):
    plan_name: str
    planned_observations: list[Any] = Field(default_factory=list)


class PlanRequest(Reply):
    id: int
    payload: dict[str, Any] | None = None
    observation_plans: list[StoredPlan] = Field(default_factory=list)


class NameCheck(Reply):
    exists: bool
