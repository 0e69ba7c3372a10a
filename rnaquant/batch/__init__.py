"""Many samples in one run, here or on a cluster."""
