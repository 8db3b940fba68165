"""Events: sky maps, posterior samples and alerts."""

from .event import Event, load_event
from .mapfiles import write_skymap
from .notices import Alert
from .samples import Samples
from .skymap import SkyMap

__all__ = ["Alert", "Event", "Samples", "SkyMap", "load_event", "write_skymap"]
