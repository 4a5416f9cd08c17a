"""Results on disk: stage files, `spectra.nc`, and reading them back."""
