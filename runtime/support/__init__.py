"""Services that know nothing of models: arrays, atomic files, progress and the cycle collector."""
