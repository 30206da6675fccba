"""calculator.xlsx: type factors, and see β. Every formula is saved with its value, so that previews show numbers."""
