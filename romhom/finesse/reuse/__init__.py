"""When a built simulation may serve again."""
