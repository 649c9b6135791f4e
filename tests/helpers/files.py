"""The project's own files, and files made in memory."""

import io
from pathlib import Path

import openpyxl

ROOT = Path(__file__).parents[2]


def saved(write):
    write(out := io.BytesIO())
    return out.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet(f"day {len(book.worksheets)}")
        for row in rows:
            sheet.append(row)
    return saved(book.save)
