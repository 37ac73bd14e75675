"""Tables: from text or a workbook to cells, to columns, to traces; and back to CSV."""
