"""Calibration studies: how often intervals cover the truth, and what real hospital data identify."""
