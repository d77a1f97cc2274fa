"""Plots of results. Importing any module here loads matplotlib, so results import theirs inside `.plot()`."""
