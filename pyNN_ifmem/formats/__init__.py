"""Files: connection lists."""
