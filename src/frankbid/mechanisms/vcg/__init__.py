"""Exact VCG."""
