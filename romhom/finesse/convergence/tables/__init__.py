"""Fields as tables c[n, m] of thousands of modes, and their compression. No Finesse is needed."""
