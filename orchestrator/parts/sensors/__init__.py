"""The types of sensor."""
