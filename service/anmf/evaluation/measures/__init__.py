"""How the studies measure a detector: its exact rates, its trials, its rivals and their errors."""
