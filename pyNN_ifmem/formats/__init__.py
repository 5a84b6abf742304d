"""Files: events, connection lists, recordings and archives."""
