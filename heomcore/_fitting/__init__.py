"""Fitting a study's settings to measured spectra."""
