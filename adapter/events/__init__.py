"""Sky maps, posterior samples and alerts."""
