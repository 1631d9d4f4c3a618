"""This package beamforms: it finds the loads and the precoder of each channel sample."""
