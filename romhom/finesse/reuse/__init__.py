"""What has changed since a build (`Changes`), and if it needs another (`Validity`)."""
