"""Generated clips of visits and of nuisance, to fit the verdict on tracks and measure events."""
