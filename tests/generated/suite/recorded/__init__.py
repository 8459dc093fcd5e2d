"""Rules that are invented for recorded traffic."""
