"""What runs as a process of its own: the daemon with its log, and the compiling of kernels."""
