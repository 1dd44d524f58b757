"""What every layer needs from the process: errors, compilation, threads, memory, progress, files."""
