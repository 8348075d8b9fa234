"""The methods of `Model`, in one small class for each area of work."""
