"""Excited states, absorption and intersystem crossing."""
