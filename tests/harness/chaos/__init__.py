"""Seeded faults on a simulated cluster, under clients that check every answer."""
