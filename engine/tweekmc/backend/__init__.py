"""NumPy or CuPy behind one interface, and the CUDA kernels. Nothing else imports CuPy."""
