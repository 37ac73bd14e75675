"""Plain data: Movie, Traces, Roi and Result."""
