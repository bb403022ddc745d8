"""One small class for each lifetime distribution."""
