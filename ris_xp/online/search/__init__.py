"""The search for one chunk of samples: from starts to phases, and from phases to states."""
