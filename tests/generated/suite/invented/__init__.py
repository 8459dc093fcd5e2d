"""Invents traffic, rules and settings together."""
