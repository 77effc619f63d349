import time

IMPORTED_AT = time.time()
"""When this process began to import romhom's modules, in seconds since the epoch."""
