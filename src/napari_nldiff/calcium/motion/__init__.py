"""Measuring how a movie moves, and undoing it."""
