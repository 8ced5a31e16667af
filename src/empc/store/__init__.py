"""What empc keeps on disk: the saved controller, the report and the folder around them."""
