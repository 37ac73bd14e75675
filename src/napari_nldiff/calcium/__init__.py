"""ROIs, trace extraction, dF/F, events and simulation."""
