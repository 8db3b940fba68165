"""What is asked for: the options, read once into frozen, typed objects."""

from .options import Options, read_options
from .reading import read_request
from .request import Request, Stream
from .telescope import Telescope

__all__ = ["Options", "Request", "Stream", "Telescope", "read_options", "read_request"]
