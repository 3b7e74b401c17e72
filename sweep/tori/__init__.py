"""Quasi-periodic tori, by the GMOS method of Gómez and Mondelo (2001) and Olikara and Scheeres (2012)."""
