"""Whole runs of alternating-direction steps in compiled code, for the usual grids in two or three factors."""
