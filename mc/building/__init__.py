"""From a process to a chain: find the states, pass through the instant ones, and order the rest."""
