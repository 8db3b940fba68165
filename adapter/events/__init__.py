"""Events: sky maps, posterior samples and alerts."""

from whenwhere.events.event import Alert, Event, load_event
from whenwhere.events.mapfiles import write_skymap
from whenwhere.events.samples import Samples
from whenwhere.events.skymap import SkyMap

__all__ = ["Alert", "Event", "Samples", "SkyMap", "load_event", "write_skymap"]
