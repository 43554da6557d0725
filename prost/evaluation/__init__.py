"""The changedetection.net layout, its scores and the report."""
