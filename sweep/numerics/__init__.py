"""Newton's method, continuation and Fourier grids. Nothing here knows what is being solved."""
