"""The training rows on disk, a pass through them, and any store's lock and folder."""
