"""Writers: a plan in the form that an observatory, or another tool, takes.

A writer is a function ``(table, profile) -> {file name: text or bytes}``. The table holds one telescope's
rows of a plan, with the plan's ``meta``. Packages add writers in the entry-point group ``whenwhere.writers``.
"""

from .calibrators import read_calibrators
from .dispatch import WRITERS, block_files, check_blocks
from .interface import Files, Writer

__all__ = ["WRITERS", "Files", "Writer", "block_files", "check_blocks", "read_calibrators"]
