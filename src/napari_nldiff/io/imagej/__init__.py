"""ImageJ's ROI files."""
