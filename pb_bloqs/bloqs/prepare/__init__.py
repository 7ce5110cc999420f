"""PREPARE: superpositions over leaves and their terms, by alias sampling."""
