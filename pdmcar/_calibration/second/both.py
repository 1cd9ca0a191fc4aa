LEVEL = 0.005  # (shim)
