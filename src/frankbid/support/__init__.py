"""Helpers that know nothing of auctions: numbers, text, arrays, files, kernels and clocks."""
