"""What every layer may use: array types, compiling, paths, rounding and the progress line."""
