"""Maximise expected welfare over a range: one driver, one certificate, a file per method."""
