"""Transfers between systems, from the Earth, to other planets, and in the ephemeris."""
