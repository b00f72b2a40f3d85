"""The mechanisms. Each has a folder and one record, and `registry` lists the records.

Nothing outside this package asks for a mechanism's name: it reads the record instead.
"""
