"""Every use of Finesse's private parts, and each correction of its faults."""
