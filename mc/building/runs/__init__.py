"""Building a regular chain by runs: stretches of states that differ in one coordinate alone, the axis."""
