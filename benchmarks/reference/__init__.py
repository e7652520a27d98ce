"""What the papers' methods are held against: plain versions of their kernels, and their towns."""
