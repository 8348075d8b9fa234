"""What methods and results both stand on: a spec with its numbers and its kernels."""
