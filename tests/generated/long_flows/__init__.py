"""Sends matches late in long flows, and compares the real IDS before and behind the filter."""
