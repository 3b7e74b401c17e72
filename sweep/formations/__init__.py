"""Bounded relative motion in the zonal problem (Baresi 2017)."""
