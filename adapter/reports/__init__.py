"""Pages, plots and terminal summaries."""
