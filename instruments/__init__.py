"""Telescopes as data: profiles, footprints, field grids, depth and overheads."""

from .loading import load_profile, profile_names, profile_schema, profile_text
from .schema import Profile

__all__ = ["Profile", "load_profile", "profile_names", "profile_schema", "profile_text"]
