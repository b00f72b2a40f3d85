"""Workbooks: .xlsx, .ods, and the binary .xls and .xlsb."""

from frankbid.formats.sheets.workbook.book import Workbook, is_workbook

__all__ = ["Workbook", "is_workbook"]
