"""Beamforming: the phases and the precoder of each channel sample, for a given surface."""
