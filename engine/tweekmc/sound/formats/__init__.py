"""One module a format. Each opens one channel of a file as a `Recording`."""
