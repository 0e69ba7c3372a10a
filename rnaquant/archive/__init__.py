"""Read archives that need no reference to be read. Their decoder is in `rnaquant.io`, beside other inputs."""
