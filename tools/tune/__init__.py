"""Fit a config to a program: record its requests, choose settings, measure the change."""
