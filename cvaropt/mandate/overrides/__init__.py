"""Options laid over a mandate. They add to one that is written or tighten it, and never loosen."""
