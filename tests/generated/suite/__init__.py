"""Builds traffic for each rule, and checks that the IDS alerts on it behind the filter too."""
