"""The stages that find transfers, rank them, and refine them in the ephemeris."""
